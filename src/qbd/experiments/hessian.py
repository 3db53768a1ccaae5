"""Theorem 4.1: the spectrum of the Hessian at the truth, against the number of measurements."""

from dataclasses import replace
from typing import Any

import numpy as np

from qbd.experiments.study import Row, Settings, Study, Trial, column, grouped
from qbd.experiments.style import look, panels
from qbd.experiments.trials import instance_of
from qbd.geometry import HorizontalBasis, Point
from qbd.problem import Objective

# The paper prints these times d*², which is a slip: in its own metric the spectrum does not depend on the scale.
_BAND = (9 / 5, 22 / 5)


def _measure(trial: Trial) -> Row:
    instance = instance_of(trial)
    truth = Objective(instance.problem).at(Point(instance.h, instance.m))
    basis = HorizontalBasis(truth.point)
    matrix = [basis.coordinates(truth.hessian(basis.tangent(unit))) for unit in np.eye(basis.dimension)]
    return {"eigenvalues": np.linalg.eigvalsh(matrix).tolist()}


def _summarise(records: list[Row]) -> list[Row]:
    rows = []
    for row, group in grouped(records, "L"):
        spectra = np.array(column(group, "eigenvalues"))
        row |= {"ratio": row["L"] / (group[0]["K"] + group[0]["N"]), "draws": len(group)}
        row["inside_band"] = int(np.sum((spectra[:, 0] >= _BAND[0]) & (spectra[:, -1] <= _BAND[1])))
        for name, values in (("smallest", spectra[:, 0]), ("largest", spectra[:, -1])):
            row[name] = {"median": float(np.median(values)), "range": [float(values.min()), float(values.max())]}
        rows.append(row | {"median_spectrum": np.median(spectra, axis=0).tolist()})
    return rows


def _tabulate(rows: list[Row]) -> list[list[str]]:
    return [["L/(K+N)", "smallest (median)", "largest (median)", "inside [9/5, 22/5]"]] + [
        [
            f"{row['ratio']:g}",
            *(f"{row[end]['median']:.2f}" for end in ("smallest", "largest")),
            f"{row['inside_band']}/{row['draws']}",
        ]
        for row in rows
    ]


def _plot(figure: Any, settings: Settings, rows: list[Row]) -> None:
    title = f"Hessian at the truth: K = {settings.K}, N = {settings.N}, {settings.draws} draws a point"
    (axes,) = panels(figure, [title], "measurements per unknown, L / (K + N)", "eigenvalue")
    ratios = column(rows, "ratio")
    axes.axhspan(*_BAND, color="0.9", zorder=0, label="Theorem 4.1's band, [9/5, 22/5]")
    for end, like in (("largest", "auto"), ("smallest", "robb")):
        style, values = look(like) | {"label": f"{end}: median and range"}, column(rows, end)
        axes.semilogx(ratios, column(values, "median"), **style)
        lower, upper = zip(*column(values, "range"), strict=True)
        axes.fill_between(ratios, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    between = axes.plot(ratios, [row["median_spectrum"][1:-1] for row in rows], "k_", markersize=6, alpha=0.4, zorder=1)
    between[0].set_label("those between: medians")
    axes.set_ylim(bottom=0)
    axes.legend()


_FULL = Settings(8, 8, tuple(16 * ratio for ratio in (2, 3, 10, 30, 100, 300, 1000, 3000)), 100)
HESSIAN = Study(
    name="hessian",
    description="Theorem 4.1: the Hessian's spectrum against L, beside the theorem's band",
    full=_FULL,
    quick=replace(_FULL, lengths=(48, 160, 1600, 16000), draws=5),
    trials=Settings.instances,
    measure=_measure,
    summarise=_summarise,
    tabulate=_tabulate,
    plot=_plot,
    notes="The Hessian is that of the noiseless cost on the quotient, in its metric. The penalty is zero at the truth.",
)

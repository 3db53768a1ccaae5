"""Section 5.4: the error against the signal-to-noise ratio, beside the Cramér-Rao bound."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from qbd.experiments.instances import gaussian_instance
from qbd.experiments.study import Row, Settings, Study, Trial, column, grouped
from qbd.experiments.style import look, panels
from qbd.experiments.trials import instance_of, solve_trial

_LEVELS = range(0, 81, 10)


def _trials(settings: Settings) -> list[Trial]:
    return [trial | {"snr_db": level} for trial in settings.solves() for level in _LEVELS]


@lru_cache(maxsize=16)
def _bound_at_0_db(L: int, K: int, N: int, seed: int, draw: int) -> float:
    """The bound is proportional to the noise and costs more than a solve, so the levels share it."""
    return gaussian_instance(L, K, N, seed, draw, snr_db=0).cramer_rao_bound()


def _measure(trial: Trial) -> Row:
    bound = _bound_at_0_db(*(trial[key] for key in ("L", "K", "N", "seed", "draw"))) * 10 ** (-trial["snr_db"] / 20)
    return solve_trial(trial, instance_of(trial))[1] | {"bound": bound}


def _root_mean_square(values: list[float]) -> float:
    return math.sqrt(np.mean(np.square(values)))


def _summarise(records: list[Row]) -> list[Row]:
    rows = []
    for row, group in grouped(records, "L", "method", "snr_db"):
        error, bound = (_root_mean_square(column(group, key)) for key in ("error", "bound"))
        row |= {"draws": len(group), "converged": sum(column(group, "converged"))}
        row |= {"rms_error": error, "median_error": float(np.median(column(group, "error")))}
        rows.append(row | {"cramer_rao_bound": bound, "excess_db": 20 * math.log10(error / bound)})
    return rows


def _tabulate(rows: list[Row]) -> list[list[str]]:
    return [["L", "method", "SNR (dB)", "converged", "RMS error", "Cramer-Rao bound", "excess (dB)"]] + [
        [
            *(str(row["L"]), row["method"], str(row["snr_db"]), f"{row['converged']}/{row['draws']}"),
            *(f"{row['rms_error']:.3e}", f"{row['cramer_rao_bound']:.3e}", f"{row['excess_db']:+.2f}"),
        ]
        for row in rows
    ]


def _plot(figure: Any, settings: Settings, rows: list[Row]) -> None:
    by_length = grouped(rows, "L")
    titles = [f"L = {key['L']}" for key, _ in by_length]
    row_of_axes = panels(figure, titles, "signal-to-noise ratio (dB)", "RMS relative error of h m* (dB)")
    for axes, (_, of_length) in zip(row_of_axes, by_length, strict=True):
        for order, (key, group) in enumerate(grouped(of_length, "method")):
            # The methods find the same fit, so each marker is drawn around the one before.
            style = look(key["method"]) | {"linestyle": "", "markerfacecolor": "none", "markersize": 5 + 4 * order}
            axes.plot(column(group, "snr_db"), 20 * np.log10(column(group, "rms_error")), **style)
        bound = 20 * np.log10(column(group, "cramer_rao_bound"))
        axes.plot(column(group, "snr_db"), bound, "k-", linewidth=0.9, label="Cramér-Rao bound")
    axes.legend()
    figure.suptitle(f"Error against noise: K = {settings.K}, N = {settings.N}, {settings.draws} draws a point")


_FULL = Settings(100, 100, (500, 1000), 100, ("robb", "auto"))
SNR = Study(
    name="snr",
    description="Section 5.4: error against SNR, beside the Cramer-Rao bound",
    full=_FULL,
    quick=replace(_FULL, draws=2),
    trials=_trials,
    measure=_measure,
    summarise=_summarise,
    tabulate=_tabulate,
    plot=_plot,
    notes="The error and the bound are root mean squares over all draws, converged or not.",
)

"""How the residual falls with the work done."""

from dataclasses import replace
from typing import Any

from qbd.experiments.study import Row, Settings, Study, Trial, grouped
from qbd.experiments.style import look, panels
from qbd.experiments.table1 import TABLE1
from qbd.experiments.trials import instance_of, solve_trial


def _measure(trial: Trial) -> Row:
    result, outcome = solve_trial(trial, instance_of(trial))
    return outcome | {
        "products": [record.products for record in result.history],
        "relative_residual": [record.relative_residual for record in result.history],
    }


def _summarise(records: list[Row]) -> list[Row]:
    rows = []
    for row, group in grouped(records, "L", "method"):
        typical = sorted(group, key=lambda record: record["products"][-1])[len(group) // 2]
        rows.append(row | {key: typical[key] for key in ("draw", "status", "products", "relative_residual")})
    return rows


def _tabulate(rows: list[Row]) -> list[list[str]]:
    levels = (1e-2, 1e-4, 1e-6, 1e-8)

    def first_below(row: Row, level: float) -> str:
        history = zip(row["products"], row["relative_residual"], strict=True)
        return next((str(products) for products, residual in history if residual <= level), "")

    return [["L", "method", "draw", *(f"nCm to {level:.0e}" for level in levels)]] + [
        [str(row["L"]), row["method"], str(row["draw"]), *(first_below(row, level) for level in levels)] for row in rows
    ]


def _plot(figure: Any, settings: Settings, rows: list[Row]) -> None:
    by_length = grouped(rows, "L")
    titles = [f"L = {key['L']}" for key, _ in by_length]
    row_of_axes = panels(figure, titles, "products with C or C* after the start", "relative residual")
    for axes, (_, group) in zip(row_of_axes, by_length, strict=True):
        for row in group:
            axes.semilogy(row["products"], row["relative_residual"], markevery=0.15, **look(row["method"]))
    axes.set_ylim(3e-9, 2)
    axes.legend(loc="upper right")
    figure.suptitle(f"Convergence: K = {settings.K}, N = {settings.N}, each method's median draw of {settings.draws}")


HISTORIES = Study(
    name="histories",
    description="convergence histories on Table 1's problems",
    full=replace(TABLE1.full, draws=21),
    quick=replace(TABLE1.full, draws=3),
    trials=Settings.solves,
    measure=_measure,
    summarise=_summarise,
    tabulate=_tabulate,
    plot=_plot,
    notes="For each method, the draw shown is the one on which its number of products is the median.",
)

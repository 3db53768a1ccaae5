"""One look for each method in every plot. The colours are Okabe and Ito's, which most colour-blind readers can part."""

from typing import Any

_LOOKS = {
    "ncbt": ("#E69F00", "v"),
    "ncbb": ("#CC79A7", "^"),
    "ama": ("#009E73", "s"),
    "robb": ("#0072B2", "o"),
    "auto": ("#D55E00", "D"),
    "rcg": ("#56B4E9", "P"),
    "lbfgs": ("#999999", "X"),
    "rtr": ("#000000", "*"),
    "rsd": ("#B8A800", "<"),
}


def look(method: str) -> dict[str, Any]:
    """The keywords of `Axes.plot` for a method."""
    colour, marker = _LOOKS[method]
    return {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.3, "label": method}


def panels(figure: Any, titles: list[str], x_label: str, y_label: str) -> list[Any]:
    """A row of labelled axes with one vertical scale."""
    figure.set_size_inches(3.5 + 3.5 * len(titles), 4.4)
    row = list(figure.subplots(1, len(titles), sharey=True, squeeze=False)[0])
    for axes, title in zip(row, titles, strict=True):
        axes.set(title=title, xlabel=x_label)
        axes.set_axisbelow(True)
        axes.grid(alpha=0.3)
    row[0].set_ylabel(y_label)
    return row

"""Set the times of test_scaling.py beside L log L, as a table and a plot."""

import argparse
import re
from pathlib import Path

import numpy as np

from benchmarks.results import read_results
from qbd.experiments.style import look, panels
from qbd.io.studies import new_figure, write_figure


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("results", type=Path, help="the file from pytest --benchmark-json")
    parser.add_argument("-o", "--output", type=Path, metavar="PNG", help="where to write the plot")
    arguments = parser.parse_args(argv)
    try:
        results = read_results(arguments.results)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    runs = {int(found[1]): run for name, run in results.items() if (found := re.fullmatch(r"long_solve\[(\d+)]", name))}
    if len(runs) < 2:
        parser.error(f"{arguments.results}: holds fewer than two sizes from test_scaling.py")

    powers = np.array(sorted(runs))
    lengths, work = 2.0**powers, powers * 2.0**powers
    solve = np.array([runs[power].seconds for power in powers])
    fft = np.array([runs[power].reference_seconds for power in powers])
    print("| L | seconds | transforms | ns / (L log2 L) | bare FFTs |", "| --: " * 5 + "|", sep="\n")
    for power, seconds, unit in zip(powers, solve, 1e9 * solve / work, strict=True):
        transforms = runs[power].counts["fft"] + runs[power].counts["start_fft"]
        print(f"| 2^{power} | {seconds:.3f} | {transforms} | {unit:.0f} | {runs[power].ratio:.0f} |")
    slopes = [np.polyfit(np.log(work), np.log(seconds), 1)[0] for seconds in (solve, fft)]
    print("\nTime grows as (L log L)^p, with p = {:.2f} for a solve and {:.2f} for a bare FFT.".format(*slopes))

    if arguments.output:
        figure = new_figure()
        (axes,) = panels(figure, ["Matrix-free solves, K = N = L/100"], "L", "processor time (s)")
        for seconds, like, label in ((solve, "auto", "whole solve, start included"), (fft, "robb", "one bare FFT")):
            axes.loglog(lengths, seconds, **look(like) | {"label": label})
            (guide,) = axes.loglog(lengths, work * np.exp(np.mean(np.log(seconds / work))), "k--", linewidth=0.8)
        guide.set_label("proportional to L log L")
        axes.set_xscale("log", base=2)
        axes.legend()
        write_figure(arguments.output, figure)


if __name__ == "__main__":
    main()

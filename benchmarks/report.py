"""Print a benchmark run's counts and time ratios, and fail if a count has risen above the committed baseline."""

import argparse
import json
import sys
from pathlib import Path

from benchmarks.results import Measurement, read_results, risen
from qbd.io.atomic import atomic_write

BASELINE = Path(__file__).with_name("baseline.json")
_FORMAT = {"format": "qbd-count-baseline", "version": 1}


def read_baseline(path: Path) -> dict[str, dict[str, int]]:
    document = json.loads(path.read_text())
    if {key: document.get(key) for key in _FORMAT} != _FORMAT:
        raise ValueError(f"{path}: is not a baseline of version {_FORMAT['version']}")
    return document["counts"]


def write_baseline(path: Path, results: dict[str, Measurement]) -> None:
    # One line for each benchmark makes a change easy to review.
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(results[name].counts)}" for name in sorted(results))
    with atomic_write(path) as stream:
        stream.write(f'{json.dumps(_FORMAT)[:-1]}, "counts": {{\n{lines}\n}}}}\n'.encode())


def faults(baseline: dict[str, dict[str, int]], results: dict[str, Measurement]) -> list[str]:
    """Why the run fails. A benchmark on one side alone would otherwise escape the check."""
    found = [f"{name}: is in the baseline, but did not run" for name in baseline if name not in results]
    for name, result in results.items():
        reasons = risen(baseline[name], result) if name in baseline else ["is not in the baseline"]
        found += [f"{name}: {reason}" for reason in reasons]
    return found


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.report", description=__doc__)
    parser.add_argument("results", type=Path, help="the file from pytest --benchmark-json")
    parser.add_argument("--baseline", type=Path, default=BASELINE, help="default: benchmarks/baseline.json")
    parser.add_argument("--update", action="store_true", help="make this run's counts the baseline")
    arguments = parser.parse_args(argv)
    try:
        results = read_results(arguments.results)
        if arguments.update:
            write_baseline(arguments.baseline, results)
        baseline = read_baseline(arguments.baseline)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    print(f"{'benchmark':<44}{'ms':>10}{'ratio':>10}  {'to a bare':<17}counts")
    for name, result in results.items():
        counts = " ".join(f"{key}={count}" for key, count in result.counts.items())
        print(f"{name:<44}{1e3 * result.seconds:>10.3f}{result.ratio:>10.2f}  {result.reference:<17}{counts}")
    found = faults(baseline, results)
    for fault in found:
        print("FAIL", fault)
    fallen = sum(
        any(count * (1 + result.allowance) < baseline[name].get(key, 0) for key, count in result.counts.items())
        for name, result in results.items()
        if name in baseline
    )
    if found:
        print("If that is intended, repeat this command with --update and commit the baseline.")
    else:
        print(f"No count of the {len(results)} benchmarks has risen above the baseline.")
    if fallen:
        print(f"Counts have fallen in {fallen} benchmarks; --update keeps the gain.")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())

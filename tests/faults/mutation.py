"""Run mutmut on a seeded random sample of its mutants, in a copy of the project, and print the survivors."""

import argparse
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

from tests.faults.planting import Copy

# Running any mutant makes mutmut generate them all, and find out which tests reach which function.
_FIRST = "qbd.geometry.quotient.x_retraction*"


def _mutmut(copy, *arguments, quiet=True):
    command = [sys.executable, "-m", "mutmut", *arguments]
    return subprocess.run(command, cwd=copy.folder, check=True, capture_output=quiet, encoding="utf-8").stdout


def _verdicts(copy):
    lines = _mutmut(copy, "results", "--all", "true").splitlines()
    return dict(line.strip().split(": ") for line in lines if "__mutmut_" in line)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults.mutation", description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder for the copy, in which `mutmut show NAME` then works")
    parser.add_argument("--sample", type=int, help="how many mutants to run (default: all)")
    parser.add_argument("--skip", type=int, default=0, help="leave out so many, to draw a sample apart from another")
    options = parser.parse_args()
    copy = Copy(options.folder)
    _mutmut(copy, "run", "--max-children=1", _FIRST, quiet=False)
    names = sorted(_verdicts(copy))
    random.Random(0).shuffle(names)
    sample = names[options.skip :][: options.sample]
    _mutmut(copy, "run", "--max-children=1", *sample, quiet=False)
    verdicts = _verdicts(copy)
    for name in sorted(sample):
        if verdicts[name] != "killed":
            print(f"{verdicts[name]}: {name}")
    print(f"Of {len(sample)} drawn from {len(names)}:", dict(Counter(verdicts[name] for name in sample)))


if __name__ == "__main__":
    main()

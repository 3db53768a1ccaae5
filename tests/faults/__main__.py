"""Plant each fault in a temporary copy of the project, and name the test that catches it."""

import argparse
import sys
import tempfile

from tests.faults import FAULTS
from tests.faults.planting import Copy


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("words", nargs="*", help="plant only the faults whose name or module has one of these")
    parser.add_argument("--seed", type=int, default=0, help="the --hypothesis-seed of every run")
    options = parser.parse_args()
    chosen = [
        fault for fault in FAULTS if any(word in f"{fault.name} {fault.module}" for word in options.words or [""])
    ]
    if not chosen:
        parser.error(f"no fault matches {options.words}")
    with tempfile.TemporaryDirectory() as folder:
        copy, catchers = Copy(folder), []
        for fault in chosen:
            catchers.append(copy.catcher(fault, options.seed))
            print(f"{'caught' if catchers[-1] else 'MISSED'}  {fault.name}\n        {catchers[-1] or ''}", flush=True)
        # A test that fails anyway has caught nothing.
        used = sorted(set(filter(None, catchers)))
        for profile in ("quick", "default") if used else ():
            broken = copy.first_failure(f"--hypothesis-seed={options.seed}", f"--hypothesis-profile={profile}", *used)
            if broken:
                return f"{broken} fails without any fault, so this run shows nothing"
    missed = catchers.count(None)
    print(f"{len(chosen) - missed} of {len(chosen)} faults caught")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())

"""`python -m qbd` is the `qbd` command."""

import sys

from qbd.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""One driver, and the methods that it runs. The public names are exported from `qbd`."""

from qbd.solvers.result import Interrupted, Iterate, Record, Result, Status
from qbd.solvers.solve import METHOD_NAMES, solve

__all__ = ["METHOD_NAMES", "Interrupted", "Iterate", "Record", "Result", "Status", "solve"]

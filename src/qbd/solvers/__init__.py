"""One driver, and the methods that it runs. The public names are exported from `qbd`."""

from qbd.solvers.arguments import METHOD_NAMES
from qbd.solvers.result import Interrupted, Iterate, Record, Result, Status
from qbd.solvers.solve import solve

__all__ = ["METHOD_NAMES", "Interrupted", "Iterate", "Record", "Result", "Status", "solve"]

"""The default method."""

from qbd.geometry import Point, balance
from qbd.operators import Counts
from qbd.problem import Objective, Problem, spectral_start
from qbd.solvers.driver import Steps
from qbd.solvers.methods import METHODS, Setting
from qbd.solvers.stopping import Stopping


def prepare_auto(
    problem: Problem, given: Point | None, stopping: Stopping, counts: Counts, start_counts: Counts
) -> Steps:
    """Do the work of the start, and return the iteration."""
    start = balance(given) if given else spectral_start(problem, counts=start_counts).point
    return METHODS["rcg"].run(Objective(problem, counts=counts).at(start), Setting(stopping, 1.0, 0.0))

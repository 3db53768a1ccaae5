"""When an iteration has arrived, and whether the place is to be believed."""

import math

from qbd.problem import Evaluation, Problem
from qbd.problem.model import data_norm, data_precision, gain, working_precision
from qbd.solvers.credibility import is_convincing
from qbd.solvers.result import Status


class Stopping:
    """The thresholds of one solve."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem = problem
        size = data_norm(problem)
        # Data in single precision cannot be fitted more closely than they were rounded.
        floor = 10 * data_precision(problem) if data_precision(problem) > 1e-10 and tol > 0 else 0.0
        self.residual = max(tol, floor) * size
        self._precision = working_precision(problem)
        self._rounding = 4 * self._precision * size
        self._slope = 2 * math.sqrt(gain(problem))

    def negligible(self, residual_norm: float) -> float:
        """How small the removable part of a residual is at a stationary point: small beside y, and beside the rest."""
        return max(min(self.residual, 1e-6 * residual_norm), self._rounding)

    def is_stationary(self, gradient_norm: float, residual_norm: float) -> bool:
        """Whether the part of the residual that a step could remove is negligible."""
        return gradient_norm / self._slope <= self.negligible(residual_norm)

    def is_settled(self, evaluation: Evaluation) -> bool:
        """Whether a point is as stationary as a method that compares costs can make it."""
        residual_norm = math.sqrt(evaluation.cost)
        # A line search sees a decrease only above the rounding of the cost, which is about ε ‖residual‖ ‖y‖.
        visible = 10 * math.sqrt(self._rounding * residual_norm)
        return evaluation.gradient_norm / self._slope <= max(self.negligible(residual_norm), visible)

    def judge(self, evaluation: Evaluation) -> Status:
        """The status of a point from which a method can go no further."""
        if not self.is_settled(evaluation):
            return Status.STALLED
        credible = not evaluation.penalty and is_convincing(self._problem, math.sqrt(evaluation.data_cost))
        return Status.LEAST_SQUARES if credible else Status.LOCAL_MINIMUM

"""When an iteration has arrived, and whether the place is to be believed."""

import math

from qbd.problem import Evaluation, Problem
from qbd.problem.model import data_norm, data_precision, gain, working_precision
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

    def is_stationary(self, gradient_norm: float, residual_norm: float) -> bool:
        """Whether the part of the residual that a step could remove is negligible, beside y and beside the rest."""
        return gradient_norm / self._slope <= max(min(self.residual, 1e-6 * residual_norm), self._rounding)

    def judge(self, evaluation: Evaluation) -> Status:
        """The status of a point from which a method can go no further."""
        residual_norm = math.sqrt(evaluation.cost)
        # A line search sees a decrease only above the rounding of the cost, which is about ε ‖residual‖ ‖y‖.
        visible = 10 * math.sqrt(self._rounding * residual_norm)
        if not (
            self.is_stationary(evaluation.gradient_norm, residual_norm)
            or evaluation.gradient_norm / self._slope <= visible
        ):
            return Status.STALLED
        credible = not evaluation.penalty and beats_chance(self._problem, evaluation.data_cost)
        return Status.LEAST_SQUARES if credible else Status.LOCAL_MINIMUM


def _log_binomial(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def log_chance(problem: Problem, data_cost: float) -> float:
    """The log of the chance that some h m* would fit a random y this well: a heuristic.

    The values A(h m*) form a variety of dimension n = K + N − 1 and degree D = binom(K + N − 2, K − 1) in C^L. Its
    tube of relative radius ε holds a share of about D binom(L − 1, n − 1) ε^{2(L − n)} (1 − ε²)^{n − 1} of all
    directions. A false minimum is such a chance fit. Real problems have half the dimensions, and half the exponent.
    """
    L, n = problem.L, problem.K + problem.N - 1
    share = data_cost / data_norm(problem) ** 2
    if n >= L or share >= 1 - n / L:
        return 0.0
    volume = (
        _log_binomial(L - 1, n - 1) + (L - n) * math.log(max(share, 1e-300)) + (n - 1) * math.log1p(-share)
    )
    return min(0.0, (volume + _log_binomial(n - 1, problem.K - 1)) * (0.5 if problem.real else 1.0))


def beats_chance(problem: Problem, data_cost: float) -> bool:
    """Whether a stationary point fits too well to be a false minimum. With one factor a scalar there are none."""
    if min(problem.K, problem.N) == 1:
        return True
    # False minima share some of the truth, so they fit better than chance does; the factor is the margin for that.
    return log_chance(problem, 2 * data_cost) < math.log(1e-4)

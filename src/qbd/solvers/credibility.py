"""Telling a least-squares fit to noisy data from a false minimum. These are heuristics.

The values A(h m*) form a variety of dimension n = K + N − 1 and degree D = binom(K + N − 2, K − 1) in C^L. Its tube
of relative radius ε holds a share of about D binom(L − 1, n − 1) ε^{2(L − n)} (1 − ε²)^{n − 1} of all directions, and
that is the chance that some h m* fits a random y so well. A false minimum is little better than such a chance fit.
"""

import math

import numpy as np

from qbd._types import Array
from qbd.problem.model import Problem, data_norm

_SIGNIFICANCE = math.log(1e-4)
# False minima share some of the truth, so they beat pure chance by a little: these are margins for each unknown.
_CONVINCING_MARGIN = 0.7
_PLAUSIBLE_MARGIN = 0.0
# The arithmetic mean of |y|² over its geometric mean, for a product of two complex Gaussians: e^{2γ}.
_GAUSSIAN_UNEVENNESS = math.exp(2 * np.euler_gamma)


def _log_binomial(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _evidence(problem: Problem, share: float) -> float:
    """By how much, for each unknown, a fit that leaves this `share` of the energy is less likely than significance."""
    L, n = problem.L, problem.K + problem.N - 1
    if n >= L or share >= 1 - n / L:
        return -math.inf
    volume = _log_binomial(L - 1, n - 1) + (L - n) * math.log(max(share, 1e-300)) + (n - 1) * math.log1p(-share)
    # A real problem has half the dimensions, and so half the exponent.
    significance = _SIGNIFICANCE * (2 if problem.real else 1)
    return (significance - volume - _log_binomial(n - 1, problem.K - 1)) / n


def is_convincing(problem: Problem, residual_norm: float) -> bool:
    """Whether a stationary point needs no second opinion. With one factor a scalar, there are no false minima."""
    if min(problem.K, problem.N) == 1:
        return True
    # A y with few large entries is easy to fit, so it counts for the energy of an even y with its geometric mean.
    rows, cost = len(problem.y), residual_norm**2
    noise = cost / rows * problem.L / max(problem.L - problem.K - problem.N + 1, 1)
    geometric = math.exp(np.log(np.abs(problem.y) ** 2 + max(noise, 1e-300)).mean())
    energy = min(data_norm(problem) ** 2, _GAUSSIAN_UNEVENNESS * rows * geometric)
    return _evidence(problem, cost / energy) > _CONVINCING_MARGIN


def is_plausible(problem: Problem, residual: Array) -> bool:
    """Whether a minimum that independent starts agree on beats chance at all, and leaves an even residual."""
    power = np.abs(residual) ** 2
    # Gaussian noise has a kurtosis of 2, or 3 if it is real.
    even = len(power) * float(power @ power) <= (4.0 if residual.dtype.kind == "c" else 6.0) * float(power.sum()) ** 2
    return even and _evidence(problem, float(power.sum()) / data_norm(problem) ** 2) > _PLAUSIBLE_MARGIN

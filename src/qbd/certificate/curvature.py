"""The Hessian on the horizontal space, studied through its products alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import LinearOperator, cg

from qbd._types import Array
from qbd.geometry import HorizontalBasis
from qbd.problem import Evaluation

# One product for each dimension gives the whole spectrum, which is worth it up to this much work.
_EXACT_DIMENSION = 600
_EXACT_WORK = 2_000_000
_LANCZOS_STEPS = 3000


class Curvature(NamedTuple):
    """The Hessian H in intrinsic coordinates. The last three mean something only if `lowest` is positive.

    `resolved` is false if the iteration ran out of steps, so that `lowest` is only an upper bound.
    """

    lowest: float
    highest: float
    resolved: bool
    inverse_trace: float
    newton_length: float
    newton_decrease: float


def curvature(here: Evaluation) -> Curvature:
    """The extreme eigenvalues, the trace of H⁻¹, and the length and the gain of Newton's step."""
    basis = HorizontalBasis(here.point)
    gradient = basis.coordinates(here.gradient)

    def product(coordinates: Array) -> Array:
        return basis.coordinates(here.hessian(basis.tangent(coordinates)))

    size = basis.dimension
    if size <= 40 or (size <= _EXACT_DIMENSION and size * here.objective.problem.L <= _EXACT_WORK):
        values, vectors = np.linalg.eigh(np.array([product(unit) for unit in np.eye(size)]))
        if values[0] <= 0:
            return Curvature(float(values[0]), float(values[-1]), True, math.inf, math.inf, 0.0)
        trace, step, resolved = float(np.sum(1 / values)), vectors @ (gradient @ vectors / values), True
    else:
        values, weights, resolved = _lanczos(product, size)
        if values[0] <= 0 or not resolved:
            return Curvature(float(values[0]), float(values[-1]), resolved, math.inf, math.inf, 0.0)
        # One probe can nearly miss an isolated small eigenvalue, whose share of the trace is known.
        trace = max(size * float(weights @ (1 / values)), 1 / float(values[0]))
        operator = LinearOperator((size, size), matvec=product, dtype=np.float64)
        step = cg(operator, gradient, rtol=0.1 * values[0] / values[-1], maxiter=_LANCZOS_STEPS)[0]
    length, decrease = float(np.linalg.norm(step)), float(gradient @ step) / 2
    return Curvature(float(values[0]), float(values[-1]), resolved, trace, length, decrease)


def _lanczos(product: Callable[[Array], Array], size: int) -> tuple[Array, Array, bool]:
    """Ritz values from a random vector, their Gauss quadrature weights, and whether the lowest can be trusted.

    It keeps three vectors. Lost orthogonality only repeats Ritz values, which harms neither use of them.
    """
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= np.linalg.norm(vector)
    previous, coupling = np.zeros(size), 0.0
    diagonal: list[float] = []
    couplings: list[float] = []
    needed = 20.0
    while True:
        image = product(vector) - coupling * previous
        diagonal.append(float(vector @ image))
        image -= diagonal[-1] * vector
        coupling = float(np.linalg.norm(image))
        exhausted = coupling <= 1e-12 * abs(diagonal[0])
        if exhausted or len(diagonal) >= min(needed, _LANCZOS_STEPS):
            values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(couplings))
            # In 10 √κ steps an eigenvalue at half the lowest Ritz value would have grown by about e^{28}.
            needed = 10 + 10 * math.sqrt(values[-1] / values[0]) if values[0] > 0 else 0.0
            resolved = exhausted or len(diagonal) >= needed
            if resolved or len(diagonal) >= _LANCZOS_STEPS:
                return values, vectors[0] ** 2, resolved
            needed = max(needed, 1.2 * len(diagonal))
        couplings.append(coupling)
        previous, vector = vector, image / coupling

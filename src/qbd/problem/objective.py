"""The cost ‖y − A(h m*)‖² + G and its derivatives, at any rank."""

import math
from functools import cached_property

import numpy as np

from qbd._types import Array
from qbd.geometry import Point, project_horizontal, riemannian_gradient
from qbd.operators import Counts
from qbd.problem.model import Problem, Products, measure
from qbd.problem.penalties import CoherencePenalty, Derivative, WirtingerPenalty


class Objective:
    """The cost of a problem, with or without a penalty. Its products are added to `counts`."""

    def __init__(
        self,
        problem: Problem,
        penalty: CoherencePenalty | WirtingerPenalty | None = None,
        counts: Counts | None = None,
    ) -> None:
        self.problem, self.penalty = problem, penalty
        self._products = Products(problem, counts)
        self.counts = self._products.counts

    def at(self, point: Point) -> "Evaluation":
        """Evaluate the cost, with one product each of B and C. Derivatives follow on demand."""
        if not self.problem.real and point.stacked.dtype.kind != "c":
            point = Point(point.h.astype(np.complex128), point.m)
        return Evaluation(self, point, self._products.B(point.h), self._products.C(point.m))


class Evaluation:
    """The work done at one point, kept with the point. `Objective.at` makes it.

    Attributes
    ----------
    point : Point
    Bh, Cm : ndarray
    residual : ndarray
        A(h m*) − y.
    data_cost, penalty, cost : float
        ‖residual‖², G, and their sum.
    """

    def __init__(self, objective: Objective, point: Point, Bh: Array, Cm: Array) -> None:
        self.objective, self.point, self.Bh, self.Cm = objective, point, Bh, Cm
        self._products = objective._products
        self.residual: Array = measure(Bh, Cm) - objective.problem.y
        self.data_cost = float(np.vdot(self.residual, self.residual).real)
        self._term = objective.penalty.at(objective.problem, point, Bh) if objective.penalty else None
        self.penalty = self._term.value if self._term else 0.0
        self.cost = self.data_cost + self.penalty

    @cached_property
    def euclidean_gradient(self) -> Array:
        """(J₁ m, J₁* h) + ∇G, with J₁ = 2 A*(residual). It takes one product each of B* and C*."""
        residual = self._by_row(self.residual)
        return self._pull_back(
            residual * self.Cm, residual.conj() * self.Bh, self._term.gradient() if self._term else None
        )

    @cached_property
    def gradient(self) -> Array:
        """The horizontal lift of the Riemannian gradient (Lemma 4.4)."""
        return riemannian_gradient(self.point, self.euclidean_gradient)

    @cached_property
    def gradient_norm(self) -> float:
        """The norm of the Riemannian gradient, in the metric."""
        return math.sqrt(abs(np.vdot(self.gradient, self.euclidean_gradient).real))

    def euclidean_hessian(self, eta: Array) -> Array:
        """The derivative of `euclidean_gradient` along `eta`. It takes one product each of B, B*, C and C*."""
        eta_h, eta_m = self.point.split(eta)
        B_eta, C_eta = self._products.B(eta_h), self._products.C(eta_m)
        residual = self._by_row(self.residual)
        change = self._by_row(measure(B_eta, self.Cm) + measure(self.Bh, C_eta))
        return self._pull_back(
            change * self.Cm + residual * C_eta,
            change.conj() * self.Bh + residual.conj() * B_eta,
            self._term.hessian(eta_m, B_eta) if self._term else None,
        )

    def hessian(self, eta: Array) -> Array:
        """The Hessian of the cost composed with the retraction, at zero, on a horizontal `eta` (Section 4.5)."""
        return project_horizontal(self.point, riemannian_gradient(self.point, self.euclidean_hessian(eta)))

    def _by_row(self, values: Array) -> Array:
        return values if self.Bh.ndim == 1 else values[:, np.newaxis]

    def _pull_back(self, for_h: Array, for_m: Array, penalty: Derivative | None) -> Array:
        """2 (B* for_h, C* for_m), plus the penalty's share."""
        if penalty:
            for_h[penalty.rows] += penalty.on_rows / 2
        total: Array = np.concatenate((self._products.B_adjoint(for_h), self._products.C_adjoint(for_m)))
        total = np.multiply(total, 2, dtype=np.promote_types(total.dtype, np.float64))
        if penalty:
            # A real problem's spectra are complex, so its sums over rows are real only in their real part.
            total += penalty.direct.real if total.dtype.kind != "c" else penalty.direct
        return total

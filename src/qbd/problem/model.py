"""The measurement model y = (B h) ⊙ conj(C m)."""

import copy
import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from qbd._types import Array
from qbd._validation import in_double, informative_norm, is_single, vector
from qbd.operators import Counts, Operator, as_operator


def _snapped(ratio: float) -> float:
    """A ratio that a random draw leaves near 1 is taken as 1, so that the paper's model gets the paper's formulas."""
    return 1.0 if 2 / 3 < ratio < 3 / 2 else ratio


class Problem:
    """Find h and m from y = (B h) ⊙ conj(C m) + noise: the paper's model, in the Fourier domain.

    For signals as they were recorded, use `deconvolve`, which builds the Problem.

    Parameters
    ----------
    y : array_like, shape (L,)
        The measurements. They are copied.
    B, C : array_like, sparse matrix or LinearOperator, shapes (L, K) and (L, N)
        The two subspaces, at any scale. Arrays are not copied, so leave them unchanged while the Problem is in use.

    Attributes
    ----------
    y : ndarray
    B, C : LinearOperator
    L, K, N : int
    real : bool
        Whether h and m are real, as they are when y, B and C all are.

    Warns
    -----
    UserWarning
        If L < K + N − 1, so that the answer cannot be unique.
    """

    def __init__(self, y: ArrayLike, B: object, C: object) -> None:
        given = vector(y, "y")
        self._y_norm = informative_norm(given, "y")
        self.B, self.C = as_operator(B, "B"), as_operator(C, "C")
        _check_rows(self.B, "B", len(given))
        _check_rows(self.C, "C", len(given))
        self.K, self.N = self.B.shape[1], self.C.shape[1]
        half = self.B.multiplicity is not None
        self.L = len(given) if self.B.multiplicity is None else int(self.B.multiplicity.sum(dtype=np.int64))
        self.real = half or all(part.dtype.kind != "c" for part in (given, self.B, self.C))
        self._single_data = is_single(given.dtype) or self.B.single or self.C.single
        working = given if self.B.single and self.C.single else in_double(given)
        self.y: Array = working.astype(working.dtype if self.real and not half else np.result_type(working, 1j))
        self.y.flags.writeable = False
        if self.L < self.K + self.N - 1:
            warnings.warn(
                f"L = {self.L} measurements are fewer than the K + N - 1 = {self.K + self.N - 1} unknowns, "
                "so the answer cannot be unique",
                stacklevel=2,
            )

    def __repr__(self) -> str:
        return f"Problem(L={self.L}, K={self.K}, N={self.N}, real={self.real})"

    def apply(self, h: ArrayLike, m: ArrayLike) -> Array:
        """The paper's A(h m*) = (B h) ⊙ conj(C m). Factors with r columns give the sum over the columns."""
        products = Products(self)
        return measure(products.B(_factor(h, self.K, "h")), products.C(_factor(m, self.N, "m")))

    def adjoint(self, z: ArrayLike) -> LinearOperator:
        """The paper's A*(z) = B* diag(z) C, as a K×N LinearOperator."""
        weights = _factor(vector(z, "z"), len(self.y), "z")
        products = Products(self)
        return LinearOperator(
            (self.K, self.N),
            matvec=lambda m: products.B_adjoint(weights * products.C(in_double(m).ravel())),
            rmatvec=lambda h: products.C_adjoint(weights.conj() * products.B(in_double(h).ravel())),
            dtype=np.float64 if self.real and self.y.dtype.kind == "c" else np.result_type(weights, self.y),
        )

    def coherence(self, h: ArrayLike) -> float:
        """The paper's μ_h = √L ‖B h‖∞ / ‖h‖: 1 for a flat spectrum, and up to √K for a partial DFT."""
        kernel = _factor(vector(h, "h"), self.K, "h")
        unit = kernel / informative_norm(kernel, "h")
        return math.sqrt(self.L) * float(np.abs(Products(self).B(unit)).max())


def _check_rows(operator: Operator, name: str, length: int) -> None:
    if operator.shape[0] != length:
        advice = "; transpose it" if operator.shape[1] == length else ""
        raise ValueError(
            f"{name} has shape {operator.shape}, but needs one row for each of y's {length} entries{advice}"
        )


def _factor(value: ArrayLike, length: int, name: str) -> Array:
    array = in_double(np.asarray(value))
    if array.ndim not in (1, 2) or len(array) != length:
        raise ValueError(f"{name} has shape {array.shape}, but needs {length} rows")
    return array


def measure(Bh: Array, Cm: Array) -> Array:
    """A(h m*) from the products of the factors, at any rank."""
    values: Array = Bh * Cm.conj() if Bh.ndim == 1 else np.vecdot(Cm, Bh)
    return values


def data_norm(problem: Problem) -> float:
    """‖y‖."""
    return problem._y_norm


def data_precision(problem: Problem) -> float:
    """The unit round-off of the least precise of y, B and C."""
    return float(np.finfo(np.float32 if problem._single_data else np.float64).eps)


def working_precision(problem: Problem) -> float:
    """The unit round-off of a product with B or C."""
    return float(np.finfo(np.float32 if problem.B.single or problem.C.single else np.float64).eps)


def gain(problem: Problem) -> float:
    """About ‖A(X)‖² / ‖X‖² for a typical X. It is 1 in the paper's model."""
    return _snapped(problem.B.column_energy * problem.C.column_energy / problem.L)


def kernel_gain(problem: Problem) -> float:
    """About ‖B h‖² / ‖h‖² for a typical h."""
    return _snapped(problem.B.column_energy)


def normalised(problem: Problem) -> tuple[Problem, float]:
    """The problem with y / s², whose norm is near 1, and s. As s is a power of two, no digit changes."""
    square = float(4.0 ** round(math.log(problem._y_norm, 4)))
    scaled = copy.copy(problem)
    scaled.y = (in_double(problem.y) / square).astype(problem.y.dtype, copy=False)
    scaled._y_norm = problem._y_norm / square
    return scaled, math.sqrt(square)


def with_subspaces(problem: Problem, B: Operator, C: Operator) -> Problem:
    """The same data and the same field of unknowns, with other bases for the subspaces."""
    changed = copy.copy(problem)
    changed.B, changed.C, changed.K, changed.N = B, C, B.shape[1], C.shape[1]
    return changed


class Products:
    """The four products of a problem, on vectors or blocks of columns, each added to `counts` as it is made."""

    def __init__(self, problem: Problem, counts: Counts | None = None) -> None:
        self.problem = problem
        self.counts = Counts() if counts is None else counts

    def B(self, h: Array) -> Array:
        if h.ndim == 2:
            return np.column_stack([self.B(column) for column in h.T])
        self.counts.B += 1
        return self.problem.B.forward(h, self.counts)

    def C(self, m: Array) -> Array:
        if m.ndim == 2:
            return np.column_stack([self.C(column) for column in m.T])
        self.counts.C += 1
        return self.problem.C.forward(m, self.counts)

    def B_adjoint(self, z: Array) -> Array:
        if z.ndim == 2:
            return np.column_stack([self.B_adjoint(column) for column in z.T])
        self.counts.B += 1
        return self.problem.B.backward(z, self.counts)

    def C_adjoint(self, z: Array) -> Array:
        if z.ndim == 2:
            return np.column_stack([self.C_adjoint(column) for column in z.T])
        self.counts.C += 1
        return self.problem.C.backward(z, self.counts)

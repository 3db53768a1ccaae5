"""The three things that have laws: operators, costs and geometries."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from qbd import geometry
from qbd._types import Array
from qbd._validation import in_double, integer, is_single, numeric_array, positive, safe_norm
from qbd.geometry import Point

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Cost:
    """A real function of the factors h and m, with its Euclidean derivatives.

    The gradient is the pair (g_h, g_m) for which the cost changes by Re(⟨g_h, η_h⟩ + ⟨g_m, η_m⟩) along η. That is twice
    the Wirtinger derivative.

    Parameters
    ----------
    value : callable
        ``value(h, m)`` returns a float.
    gradient : callable
        ``gradient(h, m)`` returns ``(g_h, g_m)``.
    hessian : callable, optional
        ``hessian(h, m, eta_h, eta_m)`` returns the derivative of the gradient along η, as a pair.
    K, N : int
        The rows of h and of m.
    rank : int
        At rank 1 the factors are vectors. Otherwise they have this many columns.
    real : bool
        Whether the factors are real.
    invariant : bool
        Whether the cost depends on h m* alone, as it must to be minimised on the quotient.
    scale : float
        The size of a typical entry of a factor. Entries from a tenth of it to ten times it are tried.
    """

    value: Callable[[Array, Array], Any]
    gradient: Callable[[Array, Array], Any]
    hessian: Callable[[Array, Array, Array, Array], Any] | None = None
    _: KW_ONLY
    K: int
    N: int
    rank: int = 1
    real: bool = False
    invariant: bool = True
    scale: float = 1.0
    _precision: float = DOUBLE

    kind: ClassVar[str] = "cost"

    def __post_init__(self) -> None:
        for name in ("value", "gradient", "hessian"):
            function = getattr(self, name)
            if not callable(function) and (name != "hessian" or function is not None):
                raise TypeError(f"{name} must be callable, not {type(function).__name__}")
        if integer(self.rank, "rank", 1) > min(integer(self.K, "K", 1), integer(self.N, "N", 1)):
            raise ValueError(f"rank must be at most min(K, N) = {min(self.K, self.N)}, not {self.rank}")
        positive(self.scale, "scale")


@dataclass(frozen=True)
class Geometry:
    """The operations of `qbd.geometry`, any of which you can replace by one with the same signature.

    Parameters
    ----------
    inner_product, project_vertical, project_horizontal, riemannian_gradient, retraction : callable
    transport : callable
        The default is `qbd.geometry.transport_by_parallelisation`.
    basis : callable
        The default is `qbd.geometry.HorizontalBasis`.
    isometric : bool
        Whether the transport is meant to keep inner products.
    """

    _: KW_ONLY
    inner_product: Callable[[Point, Array, Array], float] = geometry.inner_product
    project_vertical: Callable[[Point, Array], Array] = geometry.project_vertical
    project_horizontal: Callable[[Point, Array], Array] = geometry.project_horizontal
    riemannian_gradient: Callable[[Point, Array], Array] = geometry.riemannian_gradient
    retraction: Callable[[Point, Array], Point] = geometry.retraction
    transport: Callable[[Point, Array, Array], Array] = geometry.transport_by_parallelisation
    basis: Callable[[Point], Any] = geometry.HorizontalBasis
    isometric: bool = True
    _precision: float = DOUBLE

    kind: ClassVar[str] = "geometry"


class LinearMap:
    """An operator as its laws see it. Unlike a `Problem`, this does nothing to shield the operator from its faults."""

    kind = "operator"

    def __init__(self, value: Any, precision: float | None) -> None:
        if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
            if value.ndim != 2:
                raise ValueError(f"subject must be a matrix, but has shape {value.shape}")
            value = numeric_array(value, "subject") if isinstance(value, np.ndarray) else value
        elif not (hasattr(value, "shape") and hasattr(value, "matvec")):
            raise TypeError(
                f"subject must be a matrix, a LinearOperator, a Cost or a Geometry, not {type(value).__name__}"
            )
        self.operator = aslinearoperator(value)
        if 0 in self.operator.shape:
            raise ValueError(f"subject is empty (shape {self.operator.shape})")
        self.rows, self.columns = map(int, self.operator.shape)
        self._single = is_single(np.dtype(self.operator.dtype))
        self.round_off = SINGLE if self._single else DOUBLE
        self.precision = precision or self.round_off
        self.real_values = np.dtype(self.operator.dtype).kind != "c"
        # Half of a real signal's spectrum is complex, but is linear over the reals only.
        self.real_coefficients = self.real_values or getattr(value, "multiplicity", None) is not None

    def argument(self, vector: Array) -> Array:
        """A copy of `vector` in the precision that the operator declares."""
        if not self._single:
            return vector.copy()
        return vector.astype(np.complex64 if vector.dtype.kind == "c" else np.float32)

    def forward(self, x: Array) -> Array:
        return in_double(np.array(self.operator.matvec(self.argument(x))))

    def backward(self, z: Array) -> Array:
        return in_double(np.array(self.operator.rmatvec(self.argument(z))))

    @cached_property
    def size(self) -> float:
        """An estimate of the Frobenius norm, which bounds the rounding of a product with a unit vector."""
        probes = np.random.default_rng(0).standard_normal((4, self.columns))
        probes *= np.sqrt(self.columns) / np.linalg.norm(probes, axis=1, keepdims=True)
        return max(safe_norm(self.forward(probe if self.real_coefficients else probe + 0j)) for probe in probes)


def prepared(subject: object, precision: float | None = None) -> Cost | Geometry | LinearMap:
    """`subject` as its laws take it."""
    if isinstance(subject, Cost | Geometry):
        return subject if precision is None else replace(subject, _precision=precision)
    return subject if isinstance(subject, LinearMap) else LinearMap(subject, precision)

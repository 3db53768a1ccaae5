"""The yardsticks of the laws. They use nothing of `qbd.geometry` but its Point, since they are to judge it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qbd._types import Array
from qbd._validation import safe_norm
from qbd.geometry import Point
from qbd.testing.law import Gap

# A result is allowed this many roundings: it comes from a few dozen operations in sequence.
ROUNDINGS = 64
_TAYLOR_SPAN = 64


def as_matrix(factor: Array) -> Array:
    """A vector as one column."""
    return factor.reshape(len(factor), -1)


def outer(h: Array, m: Array) -> Array:
    """h m*."""
    product: Array = as_matrix(h) @ as_matrix(m).conj().T
    return product


def moved_tangent(point: Point, eta: Array, p: complex | Array) -> Array:
    """(η_h p⁻¹, η_m p*): the lift at another representative (Lemma 4.1)."""
    (eta_h, eta_m), square = point.split(as_matrix(eta)), np.atleast_2d(p)
    return np.concatenate((eta_h @ np.linalg.inv(square), eta_m @ square.conj().T)).reshape(eta.shape)


def moved_point(point: Point, p: complex | Array) -> Point:
    """(h p⁻¹, m p*)."""
    return Point(*point.split(moved_tangent(point, point.stacked, p)))


def length(point: Point, eta: Array) -> float:
    """The norm of the paper's metric, as √(‖η_h m*‖² + ‖h η_m*‖²)."""
    eta_h, eta_m = point.split(eta)
    return float(np.hypot(np.linalg.norm(outer(eta_h, point.m)), np.linalg.norm(outer(point.h, eta_m))))


def condition(*points: Point) -> float:
    """How far the Gram matrices of the worst of these points can magnify rounding. It is 1 at rank 1."""
    if points[0].h.ndim == 1:
        return 1.0
    return max(float(np.linalg.cond(point.h) * np.linalg.cond(point.m)) for point in points) ** 2


def real_dot(first: Array, second: Array) -> float:
    """Re⟨first, second⟩."""
    return float(np.vdot(first, second).real)


def taylor_gap(what: str, remainder: Callable[[float], Any], order: int, magnitude: float, precision: float) -> Gap:
    """Whether `remainder(t)` falls as t to the power `order`: its slope must be within ½ of that, over a factor of 64.

    The shorter step is the least at which a wrong term would stand clear of rounding, which is relative to
    `magnitude`. Both signs of t are tried: at the longer step so that two terms cannot cancel, and at the shorter
    because a function that is smooth in pieces may have a seam on one side.
    """
    step = min(10 * precision ** (1 / order), 0.5 / _TAYLOR_SPAN)
    near, far = (
        np.array([safe_norm(np.asarray(remainder(sign * t))) for sign in (1, -1)]) for t in (step, step * _TAYLOR_SPAN)
    )
    allowed = far.max() / _TAYLOR_SPAN ** (order - 0.5) + ROUNDINGS * precision * magnitude
    return Gap(f"{what} at t = {step:.2g}", float(near.min()), float(allowed))

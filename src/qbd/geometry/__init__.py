"""The manifold of K×N matrices of rank r, as pairs (H, M) modulo (H, M) ~ (H P⁻¹, M P*).

This is Section 4 of the paper, over the complex or the real numbers. A tangent vector is one array that stacks
its H part on its M part, so tangent vectors add and scale as plain arrays.
"""

from qbd.geometry.basis import HorizontalBasis, transport_by_parallelisation
from qbd.geometry.quotient import (
    Point,
    act,
    balance,
    distance,
    inner_product,
    norm,
    project_horizontal,
    project_vertical,
    retraction,
    riemannian_gradient,
    round_to_rank_one,
    transport_by_projection,
)

__all__ = [
    "HorizontalBasis",
    "Point",
    "act",
    "balance",
    "distance",
    "inner_product",
    "norm",
    "project_horizontal",
    "project_vertical",
    "retraction",
    "riemannian_gradient",
    "round_to_rank_one",
    "transport_by_parallelisation",
    "transport_by_projection",
]

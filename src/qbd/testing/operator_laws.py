"""The laws of a linear operator A. A complex one is tried on complex vectors."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from qbd._types import Array
from qbd._validation import safe_norm
from qbd.testing.law import Case, Gap, Gaps, Laws
from qbd.testing.measures import ROUNDINGS
from qbd.testing.strategies import arrays, scales
from qbd.testing.subjects import LinearMap

LAWS = Laws("operator")


def _vectors(length: int, real: bool) -> st.SearchStrategy[Array]:
    return st.builds(np.multiply, arrays(length, real=real), scales(6))


class _Side(NamedTuple):
    """A or A*: its name, its product, the product as given, and the vectors that it takes."""

    name: str
    product: Callable[[Array], Array]
    unshielded: Callable[[Array], Array]
    letter: str
    vectors: st.SearchStrategy[Array]


def _sides(A: LinearMap) -> Iterator[_Side]:
    yield _Side("A", A.forward, A.operator.matvec, "x", _vectors(A.columns, A.real_coefficients))
    yield _Side("A*", A.backward, A.operator.rmatvec, "z", _vectors(A.rows, A.real_values))


def _rounding(A: LinearMap, vector: Array, image: Array) -> float:
    """How wrong the product `image` can be. In a long sum of like terms the roundings add up instead of cancelling."""
    drift = max(A.rows, A.columns) / 4 * A.round_off * safe_norm(image)
    return ROUNDINGS * A.precision * A.size * safe_norm(vector) + drift


@LAWS.add("Products with A and A* exist and are finite, and they are real if the dtype is.")
def products(A: LinearMap, case: Case) -> Gaps:
    for name, product, _, letter, vectors in _sides(A):
        image = product(case.draw(letter, vectors))
        yield Gap(f"the number of NaN or infinite entries in {name} {letter}", np.sum(~np.isfinite(image)), 0)
        if A.real_values:
            yield Gap(f"the imaginary part of {name} {letter}", safe_norm(image.imag), 0)


@LAWS.add("A product leaves its argument unchanged, and gives the same result when it is repeated.")
def pure(A: LinearMap, case: Case) -> Gaps:
    for name, product, unshielded, letter, vectors in _sides(A):
        vector = case.draw(letter, vectors)
        argument = A.argument(vector)
        first = np.array(unshielded(argument))
        yield Gap(f"the change in {letter}", safe_norm(argument - A.argument(vector)), 0)
        yield Gap(f"the change in {name} {letter}", safe_norm(product(vector) - first), _rounding(A, vector, first))


@LAWS.add("A(a x + x₂) = a A x + A x₂, and likewise for A*.")
def linear(A: LinearMap, case: Case) -> Gaps:
    a = case.draw("a", arrays(1, real=A.real_coefficients).map(np.ndarray.item))
    for name, product, _, letter, vectors in _sides(A):
        first, second = case.draw(letter, vectors), case.draw(f"{letter}₂", vectors)
        first_image, second_image = product(first), product(second)
        yield Gap(
            f"‖{name}(a {letter} + {letter}₂) − a {name} {letter} − {name} {letter}₂‖",
            safe_norm(product(a * first + second) - a * first_image - second_image),
            2 * (abs(a) * _rounding(A, first, first_image) + _rounding(A, second, second_image)),
        )


def _adjoint_gap(A: LinearMap, x: Array, z: Array, what: str) -> Gap:
    image, back = A.forward(x), A.backward(z)
    difference = complex(np.vdot(image, z)) - complex(np.vdot(x, back))
    tolerance = _rounding(A, x, image) * safe_norm(z) + safe_norm(x) * _rounding(A, z, back)
    return Gap(what, abs(difference.real if A.real_coefficients else difference), tolerance)


@LAWS.add("⟨A x, z⟩ = ⟨x, A* z⟩, where A* is rmatvec.")
def adjoint(A: LinearMap, case: Case) -> Gaps:
    x, z = (case.draw(side.letter, side.vectors) for side in _sides(A))
    yield _adjoint_gap(A, x, z, "|⟨A x, z⟩ − ⟨x, A* z⟩|")


# A long random z is nearly orthogonal to A x, which in single precision would hide an adjoint's error of scale.
@LAWS.add("‖A x‖² = ⟨x, A* A x⟩.")
def adjoint_on_range(A: LinearMap, case: Case) -> Gaps:
    x = case.draw("x", _vectors(A.columns, A.real_coefficients))
    yield _adjoint_gap(A, x, A.forward(x), "the difference")

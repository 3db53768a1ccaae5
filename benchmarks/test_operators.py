"""One product with each built-in subspace."""

import numpy as np
import pytest

import qbd
from qbd.operators import as_operator

FAST = {
    "dft-400x100": lambda: qbd.PartialDFT(400, 100),
    "dft-65536x512": lambda: qbd.PartialDFT(2**16, 512),
    "dft-prime-65537x512": lambda: qbd.PartialDFT(2**16 + 1, 512),
    "dft-256x256-box-15": lambda: qbd.PartialDFT((256, 256), 15),
    "random-65536x512": lambda: qbd.RandomSubspace(2**16, 512),
}


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


def product(operator, adjoint):
    vector = gaussian(operator.shape[0 if adjoint else 1])
    apply = operator.backward if adjoint else operator.forward

    def work():
        counts = qbd.Counts()
        apply(vector, counts)
        return {"products": 1, "fft": counts.fft}

    return work


@pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])
@pytest.mark.parametrize("name", FAST)
def test_transform(measure, name, adjoint):
    operator = FAST[name]()
    measure(product(operator, adjoint), against=operator.shape[0])


@pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])
def test_dense(measure, adjoint):
    measure(product(as_operator(gaussian(600, 100), "C"), adjoint), against=(600, 100))

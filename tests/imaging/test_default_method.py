"""Section 5.5 names Algorithm 3, and means the Riemannian method."""

import numpy as np

import qbd


def test_a_known_support_is_solved_by_the_riemannian_method(rng):
    out = qbd.deblur(rng.random((32, 32)), support=np.ones((3, 3), bool), n_wavelets=100, max_iter=2)
    assert out.result.method == "robb"

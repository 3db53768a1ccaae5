"""Whole solves, the start included. Each case sums several draws, which evens out what rounding does to one path."""

from functools import cache

import pytest

from benchmarks.instances import solves
from qbd.experiments import gaussian_instance
from qbd.solvers import METHOD_NAMES

DRAWS = {(160, 20, 20): 16, (600, 100, 100): 16, (2400, 300, 300): 3}
# With its fixed step, rsd would take longer at the larger sizes than all the other benchmarks together.
CASES = [(size, method) for size in DRAWS for method in METHOD_NAMES if method != "rsd" or size[0] == 160]


@cache
def instances(size):
    return [gaussian_instance(*size, draw=draw) for draw in range(DRAWS[size])]


@pytest.mark.parametrize(("size", "method"), CASES, ids=[f"L{size[0]}-{method}" for size, method in CASES])
def test_solve(measure, size, method):
    measure(solves(instances(size), method), against=(size[0], size[2]), allowance=0.05, rounds=2)


@pytest.mark.parametrize("method", ["auto", "robb"])
def test_noisy_solve(measure, method):
    noisy = [gaussian_instance(600, 100, 100, draw=draw, snr_db=30) for draw in range(16)]
    measure(solves(noisy, method, within=0.05), against=(600, 100), allowance=0.05, rounds=2)

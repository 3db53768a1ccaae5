"""Whole matrix-free solves from L = 2^14 to 2^20. `python -m benchmarks.scaling` draws them against L log L."""

import pytest

from benchmarks.instances import long_instance, solves


@pytest.mark.parametrize("power", range(14, 21))
def test_long_solve(measure, power):
    # One solve takes so few steps that a single one more is over a twentieth.
    measure(solves([long_instance(2**power)], "auto"), against=2**power, allowance=0.1, rounds=2)

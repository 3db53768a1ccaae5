"""The problems that the benchmarks share, and their solves as counted work."""

from collections import Counter
from dataclasses import asdict

import numpy as np

import qbd
from qbd.experiments import Instance


def long_instance(L):
    """A matrix-free problem with K = N = L/100."""
    size = L // 100
    h, m = np.random.RandomState(L).standard_normal((2, 2 * size)).view(complex)
    B, C = qbd.PartialDFT(L, size), qbd.RandomSubspace(L, size)
    return Instance(qbd.Problem((B @ h) * (C @ m).conj(), B, C), h, m)


def solves(instances, method, within=1e-6):
    """Work that solves every instance and returns the summed counts. Counts of a failed solve would mean nothing."""

    def work():
        total = Counter()
        for instance in instances:
            result = qbd.solve(instance.problem, method)
            assert result.converged, result.status
            assert instance.relative_error(result.h, result.m) < within
            total.update(asdict(result.counts))
            total.update({f"start_{name}": count for name, count in asdict(result.start_counts).items()})
        return dict(total)

    return work

"""`auto` against its peers, and where its time goes, on one thread: python -m benchmarks.speed [--quick]."""

import argparse
import statistics
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import qbd
from benchmarks import peers
from qbd.experiments.instances import gaussian_instance
from qbd.operators import Counts
from qbd.problem import spectral_start

# (L, K = N, draws)
SIZES = [(400, 100, 40), (600, 100, 40), (6000, 1000, 4)]


def _auto(y, C, start):
    result = qbd.solve(qbd.Problem(y, qbd.PartialDFT(len(y), len(start[0])), C), x0=start)
    return (result.h, result.m, result.counts.C) if result.converged else None


SOLVERS = {"auto": _auto, "L-BFGS-B": peers.lbfgsb, "pymanopt CG": peers.pymanopt_cg}


def race(L, K, draws, seed):
    """Each solver's mean seconds and products over the draws that all of them solve, and how many those are."""
    rows = []
    for draw in range(draws):
        instance = gaussian_instance(L, K, K, seed, draw)
        y, C, point = instance.problem.y, instance.problem.C.dense(Counts()), spectral_start(instance.problem).point
        seconds, answers = dict.fromkeys(SOLVERS, np.inf), {}
        # The solvers take turns, so that a busy moment falls on all alike, and each keeps its best time.
        for _ in range(3):
            for name, solver in SOLVERS.items():
                began = time.process_time()
                answers[name] = solver(y, C, (point.h, point.m))
                seconds[name] = min(seconds[name], time.process_time() - began)
        if all(answer and instance.relative_error(*answer[:2]) < 1e-6 for answer in answers.values()):
            rows.append([(seconds[name], answers[name][2]) for name in SOLVERS])
    return dict(zip(SOLVERS, np.mean(rows, axis=0), strict=True)), len(rows)


def profile(y, B, C):
    """A whole solve's seconds, and the shares of copying C to single precision, of the start, and of the products."""
    problem, spent = qbd.Problem(y, B, C), [0.0]
    # The first product would make this copy, which then serves the whole solve.
    began = time.perf_counter()
    getattr(problem.C, "_in_single", None)
    copying = time.perf_counter() - began

    def timed(product):
        def call(*arguments):
            began = time.perf_counter()
            value = product(*arguments)
            spent[0] += time.perf_counter() - began
            return value

        return call

    for operator in (problem.B, problem.C):
        operator.forward, operator.backward = timed(operator.forward), timed(operator.backward)
    result = qbd.solve(problem)
    assert result.converged
    whole = copying + result.seconds
    return whole, copying / whole, result.start_seconds / whole, spent[0] / whole


def _dense_profile(L, K, draw):
    problem = gaussian_instance(L, K, K, draw=draw).problem
    return profile(problem.y, qbd.PartialDFT(L, K), problem.C.dense(Counts()))


def _long_profile(L, K):
    rng = np.random.default_rng(0)
    h, m = rng.standard_normal((2, 2 * K)).view(complex)
    B, C = qbd.PartialDFT(L, K), qbd.RandomSubspace(L, K)
    return profile((B @ h) * (C @ m).conj(), B, C)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a quarter of the draws")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    sizes = [(L, K, draws // 4 if arguments.quick else draws) for L, K, draws in SIZES]

    print("| L, K = N | Draws | Solver | ms | Products with C | Time over auto's |\n|---|---|---|---|---|---|")
    ratios = {name: [] for name in SOLVERS}
    for L, K, draws in sizes:
        means, solved = race(L, K, draws, arguments.seed)
        for name, (seconds, products) in means.items():
            ratios[name].append(seconds / means["auto"][0])
            print(f"| {L}, {K} | {solved} | {name} | {1e3 * seconds:.1f} | {products:.0f} | {ratios[name][-1]:.1f} |")
    for name in list(SOLVERS)[1:]:
        print(f"\nGeometric mean over {name}: {statistics.geometric_mean(ratios[name]):.1f}")

    print("\n| L, K = N | Whole solve, ms | Copying C | The start | Products and FFTs |\n|---|---|---|---|---|")
    profiles = {(L, K): np.median([_dense_profile(L, K, draw) for draw in range(n)], axis=0) for L, K, n in sizes}
    profiles[2**20, 10**4] = _long_profile(2**20, 10**4)
    for (L, K), (seconds, copying, start, products) in profiles.items():
        print(f"| {L}, {K} | {1e3 * seconds:.1f} | {copying:.0%} | {start:.0%} | {products:.0%} |")
    tracemalloc.start()
    _long_profile(2**20, 10**4)
    print(f"\nPeak of arrays at L = 2^20, data included: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

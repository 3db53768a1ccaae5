"""False accepts and false rejects of `certify` across the phase transition: python -m benchmarks.certificate."""

import argparse
import collections
import dataclasses
import itertools

import numpy as np
from threadpoolctl import threadpool_limits

import qbd
from qbd.experiments.instances import gaussian_instance

K = N = 50
RATIOS = (1.0, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 2.0, 2.5)
# Plain descent supplies the false minima, and the cap on auto supplies unfinished searches.
SOLVES = [("robb", None), ("rcg", None), ("auto", None), ("rcg", 30), ("auto", 30)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="for each of 10 ratios and 5 kinds of solve")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    verdicts, estimates = collections.Counter(), []
    for draw, (ratio, (method, snr_db), _) in enumerate(itertools.product(RATIOS, SOLVES, range(arguments.draws))):
        instance = gaussian_instance(round(ratio * (K + N)), K, N, arguments.seed, draw, snr_db=snr_db)
        result = qbd.solve(instance.problem, method, max_iter=5000 if method == "auto" else 1500)
        error = instance.relative_error(result.h, result.m)
        right = error <= (1e-2 if snr_db is None else min(3 * instance.cramer_rao_bound(), 0.5))
        # The status is overwritten, so that the certificate cannot lean on the solver's own doubts.
        certificate = qbd.certify(instance.problem, dataclasses.replace(result, status=qbd.Status.CONVERGED))
        verdicts[snr_db, right, certificate.ok] += 1
        if certificate.ok and snr_db:
            estimates.append(certificate.error_estimate / error)
    print("| Noise | Right, accepted | Right, rejected | Wrong, rejected | Wrong, accepted |\n" + "|---" * 5 + "|")
    for snr_db in (None, 30):
        counts = [verdicts[snr_db, right, ok] for right, ok in ((1, 1), (1, 0), (0, 0), (0, 1))]
        print(f"| {f'{snr_db} dB' if snr_db else 'none'} | {' | '.join(map(str, counts))} |")
    low, middle, high = np.quantile(estimates, [0, 0.5, 1])
    print(f"\nError estimate over true error, under noise: {low:.2f} to {high:.2f}, median {middle:.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

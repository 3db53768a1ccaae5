"""The order in which `auto` tries things, and when it gives up."""

import itertools
from collections.abc import Generator, Iterator

import numpy as np

from qbd._types import Array
from qbd.geometry import Point
from qbd.problem import Evaluation, Objective
from qbd.problem.model import Products
from qbd.solvers.auto import attempts
from qbd.solvers.auto.attempts import Attempt, Minimum
from qbd.solvers.auto.conjugate import Descent, Halt
from qbd.solvers.auto.dense import DenseProblem, fits_in_memory
from qbd.solvers.credibility import is_convincing, is_plausible
from qbd.solvers.driver import Step, Steps, step_of
from qbd.solvers.result import Status
from qbd.solvers.stopping import Stopping

# The budget: so many attempts, times the entries of B and C, within the two limits.
_WORK = 1_500_000
_FEWEST_ATTEMPTS, _MOST_ATTEMPTS = 5, 150
# Iterations for one descent, with and without Gauss-Newton steps to fall back on.
_SHORT_DESCENT, _LONG_DESCENT = 400, 3000
_CONFIRMATIONS = 4


class Search:
    """One solve by `auto`. The driver ends it as soon as any step is within the tolerance."""

    def __init__(self, products: Products, stopping: Stopping, start: Array) -> None:
        self._products, self._stopping, self._start = products, stopping, start
        self._problem = products.problem
        self._iterations = _SHORT_DESCENT if fits_in_memory(products) else _LONG_DESCENT
        self._dense: DenseProblem | None = None

    def steps(self) -> Steps:
        """The cheap path, and then as many attempts as it takes to trust the best minimum, within the budget."""
        descent = Descent(self._products, self._stopping, self._start, single=True)
        yield descent.step()
        best = yield from attempts.settle(self._products, self._stopping, descent, self._iterations)
        del descent
        if best.settled and is_convincing(self._problem, best.residual_norm):
            best, status = yield from self._finish(best)
            if status is Status.LEAST_SQUARES:
                return status

        problem, found = self._problem, int(best.settled)
        budget = min(max(_WORK // (problem.L * (problem.K + problem.N)), _FEWEST_ATTEMPTS), _MOST_ATTEMPTS)
        for made, attempt in enumerate(itertools.islice(self._attempts(best), budget), start=2):
            minimum = yield from attempt
            if abs(minimum.residual_norm - best.residual_norm) <= 1e-3 * best.residual_norm:
                found += minimum.settled
            elif minimum.residual_norm < best.residual_norm:
                found = int(minimum.settled)
            if minimum.residual_norm < best.residual_norm * (1 + 1e-3 * (minimum.settled and not best.settled)):
                best = minimum
            if best.settled and is_convincing(problem, best.residual_norm):
                break
            if found >= max(_CONFIRMATIONS, made / 2) and self._is_plausible(best):
                break
        best, status = yield from self._finish(best)
        if status is Status.LOCAL_MINIMUM and found >= 2 and self._is_plausible(best):
            return Status.LEAST_SQUARES
        return status

    def _attempts(self, first: Minimum) -> Iterator[Attempt]:
        """Attempts without end, the likeliest first."""
        generator = np.random.default_rng(0)
        yield self._continuation(None)
        if not fits_in_memory(self._products):
            while True:
                yield self._continuation(generator)
        dense = self._dense = DenseProblem(self._products, self._stopping)
        if not first.settled:
            yield self._refined(dense, first, attempts.ROUGHLY_FLAT)
        for index in itertools.count():
            if index % 3:
                approach = attempts.random_continuation(dense.products, self._stopping, generator)
            else:
                ignored = int(generator.integers(1, len(self._problem.y) // 20 + 2)) if index else 0
                approach = attempts.after_message_passing(dense, self._stopping, generator, ignored)
            yield self._in_dense(dense, self._settled_densely(dense, approach))

    def _continuation(self, generator: np.random.Generator | None) -> Attempt:
        """A matrix-free continuation: from a random start, or without a generator from the solve's own."""
        if generator is None:
            descent = Descent(self._products, self._stopping, self._start, single=True)
            yield from attempts.lower_ridge(self._products, descent, 0.6)
        else:
            descent = yield from attempts.random_continuation(self._products, self._stopping, generator)
        return (yield from attempts.settle(self._products, self._stopping, descent, self._iterations))

    def _settled_densely(self, dense: DenseProblem, approach: Generator[Step, None, Descent]) -> Attempt:
        return (yield from attempts.settle_densely(dense, self._stopping, (yield from approach)))

    def _refined(self, dense: DenseProblem, minimum: Minimum, flatness: float) -> Attempt:
        return self._in_dense(dense, attempts.refine_densely(dense, dense.enter(minimum.stacked), flatness))

    @staticmethod
    def _in_dense(dense: DenseProblem, attempt: Attempt) -> Attempt:
        minimum = yield from dense.relay(attempt)
        return minimum._replace(stacked=dense.leave(minimum.stacked))

    def _evaluate(self, stacked: Array) -> Evaluation:
        point = Point(stacked[: self._problem.K], stacked[self._problem.K :])
        return Objective(self._problem, counts=self._products.counts).at(point)

    def _is_plausible(self, minimum: Minimum) -> bool:
        return is_plausible(self._problem, self._evaluate(minimum.stacked).residual)

    def _finish(self, best: Minimum) -> Generator[Step, None, tuple[Minimum, Status]]:
        """Take a minimum to the solve's own threshold, in double precision, and judge it."""
        if self._dense:
            best = yield from self._refined(self._dense, best, 1e-7)
        descent = Descent(self._products, self._stopping, best.stacked, single=False)
        halt = yield from descent.run(self._iterations, 0.0)
        here = self._evaluate(descent.stacked)
        yield step_of(here)
        settled = halt is Halt.FLAT
        return Minimum(descent.stacked, descent.residual_norm, settled), self._stopping.judge(here)

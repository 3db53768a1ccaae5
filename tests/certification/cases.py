"""Cases and their margins, counted for the test that is running."""

import math
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np


@dataclass
class Tally:
    """A number of cases, and the least margin among them. It is infinite until a case has one."""

    cases: int = 0
    margin: float = math.inf

    def add(self, cases, margin):
        self.cases += cases
        self.margin = min(self.margin, margin)


_running = ContextVar("tally")


@contextmanager
def tallying():
    """Send the cases recorded inside to a fresh tally."""
    tally = Tally()
    token = _running.set(tally)
    try:
        yield tally
    finally:
        _running.reset(token)


def margin_of(value, bound):
    """(bound − value) / max(|bound|, |value|): the share of room left, negative where the bound is broken."""
    if math.isnan(value) or math.isnan(bound):
        return -1.0
    # 0 ≤ 0 holds exactly, and says nothing about room.
    if value == bound == 0:
        return math.inf
    if math.isinf(value) or math.isinf(bound):
        return 1.0 if value < bound else -1.0
    return (bound - value) / max(abs(bound), abs(value))


def record(value, bound):
    """Record one case of value ≤ bound, and return whether it holds. Arrays are one case, judged at their worst."""
    if np.ndim(value) == np.ndim(bound) == 0:
        margin = margin_of(float(value), float(bound))
    else:
        margins = [margin_of(float(a), float(b)) for a, b in np.broadcast(value, bound)]
        if not margins:
            raise ValueError("an empty comparison is no case")
        margin = min(margins)
    _running.get(Tally()).add(1, margin)
    return margin >= 0


def check(value, bound, what=""):
    """Record one case, and assert value ≤ bound. NaN fails."""
    __tracebackhide__ = True
    if not record(value, bound):
        raise AssertionError(f"{what}{': ' if what else ''}{value} exceeds {bound}")

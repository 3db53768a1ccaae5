"""Tests of statements that hold with high probability."""

import math

from scipy.special import bdtrc

# The chance that one test fails although its statement is true.
FALSE_ALARM = 1e-9


def allowed_misses(draws, chance):
    """The least k for which more than k misses, each of the given chance, would be a false alarm."""
    return next(k for k in range(draws + 1) if bdtrc(k, draws, chance) <= FALSE_ALARM)


def assert_rarely_misses(held, chance):
    """The binomial test that each of the independent draws in `held` is false with at most this chance."""
    __tracebackhide__ = True
    draws, misses = len(held), len(held) - sum(held)
    allowed = allowed_misses(draws, chance)
    assert 2 * allowed < draws, f"{draws} draws are too few to test a chance of {chance:.2g}"
    assert misses <= allowed, f"{misses} of {draws} draws missed; a chance of {chance:.2g} explains {allowed}"


def chi_square_window(freedom):
    """Bounds on Q / E Q for a weighted sum Q of squared Gaussians, none of which has over 1/`freedom` of the mean.

    They are the tail bounds of Laurent and Massart, with half of FALSE_ALARM on each side.
    """
    share = math.log(2 / FALSE_ALARM) / freedom
    return 1 - 2 * math.sqrt(share), 1 + 2 * math.sqrt(share) + 2 * share

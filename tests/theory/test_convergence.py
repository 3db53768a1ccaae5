"""Theorem 3.2: linear convergence, at the paper's rate and at the one that the Hessian predicts."""

import math

import numpy as np
import pytest

import qbd
from qbd.problem import spectral_start
from tests.certification import check, scaled
from tests.theory.basin import Basin, iterates
from tests.theory.model import as_matrix, gaussian_model, isometry_range, outer, spectrum_of
from tests.theory.search import moved


def check_path(basin, path, step):
    errors = np.array([basin.instance.error(point) for point in path])
    decay = (1 - step / 1500 / 2) ** (np.arange(len(path)) / 2)
    check(errors, 2 / 3 * decay * basin.radius + 50 * basin.instance.noise_pull)


@pytest.mark.claim("Theorem 3.2")
def test_the_bound_from_the_edge_of_the_basin(basin, rng):
    step = 0.999 / (2 * basin.smoothness)
    directions = basin.landmarks + [basin.any_direction(rng) for _ in range(scaled(4, least=2))]
    starts = [basin.instance.point_at(direction, 2 / 5 * basin.radius) for direction in directions]
    starts = [start for start in starts if basin.in_omega(start, 1 / 2)]
    assert len(starts) >= 2, "too few starts met the hypotheses"
    for start in starts:
        path = basin.descend(start, step, 12)
        assert len(path) == 13
        check_path(basin, path, step)
        assert basin.at(path[-1]).cost < basin.at(start).cost


@pytest.mark.claim("Theorem 3.2")
@pytest.mark.parametrize("kind", ["faint", "noisy", "shrinking", "stretching"])
def test_the_limit_is_within_the_noise_term(basin):
    """The first term of the bound takes some 10⁵ steps to fade, so the second is tested alone at the limit."""
    instance = basin.instance
    start = instance.point_at(basin.landmarks[0], 2 / 5 * basin.radius)
    limit = basin.descend(start, 0.999 / (2 * basin.smoothness), 100)[-1]
    assert basin.at(limit).gradient_norm < 1e-4 * instance.noise_pull
    check(instance.error(limit), 50 * instance.noise_pull)
    # The limit costs no more than the truth, and Lemma A.2 (1) turns that into a far smaller constant.
    assert 0 < instance.error(limit) <= 8 * math.sqrt(2) / 3 * instance.noise_pull


@pytest.mark.claim("Theorem 3.2")
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_algorithms_1_and_2_together(rng, sigma):
    for _ in range(scaled(1)):
        instance = gaussian_model(rng, 160_000, 3, 3, sigma)
        basin = Basin(instance, isometry_range(instance), [])
        start, step = spectral_start(instance.problem, basin.mu).point, 0.999 / (2 * basin.smoothness)
        assert basin.in_omega(start, 1 / 2)
        assert basin.in_pi(start, 2 / 5)
        path = [start, *basin.descend(None, step, 10)]
        assert len(path) == 11
        check_path(basin, path, step)


def minimiser_of(instance):
    """The local minimiser beside the truth, by Newton's method on the formulas of `Instance`."""
    point = instance.truth
    for _ in range(6):
        values, vectors = spectrum_of(point, instance.hessian_at(point))
        pull = 2 * instance.A_adjoint(instance.A(outer(point)) - instance.y)
        slopes = np.array([np.vdot(pull, as_matrix(point, vector)).real for vector in vectors])
        point = moved(point, -(slopes / values) @ vectors)
    return point


# Near enough for the linear model to hold to this share, and far enough for rounding to stay below it.
NEARNESS = 1e-7


def check_linearised_path(instance, centre, spectrum, weights, step, steps):
    """Each step multiplies the part of the error along an eigenvector by 1 − α λ. Returns the errors."""
    values, vectors = spectrum
    weights = weights * (NEARNESS * instance.d_star / np.linalg.norm(weights))
    parameters = qbd.Parameters.theorems(instance.mu_h, math.sqrt(instance.noise_energy))
    path = iterates(instance, moved(centre, weights @ vectors), step, steps, parameters)
    assert len(path) == steps + 1
    errors = [outer(point) - outer(centre) for point in path]
    predicted = [as_matrix(centre, (weights * (1 - step * values) ** k) @ vectors) for k in range(steps + 1)]
    sizes = np.linalg.norm(errors, axis=(1, 2))
    check(np.linalg.norm(np.subtract(errors, predicted), axis=(1, 2)), 1e3 * NEARNESS * sizes.max())
    return sizes


@pytest.mark.claim("Theorem 3.2, sharp rate")
@pytest.mark.parametrize(("L", "K", "N"), [(96, 8, 8), (1024, 6, 5), (64, 1, 4)])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_the_hessian_predicts_every_iterate(rng, L, K, N, sigma):
    for _ in range(scaled(3)):
        instance = gaussian_model(rng, L, K, N, sigma)
        centre = minimiser_of(instance)
        spectrum = spectrum_of(centre, instance.hessian_at(centre))
        least, most = spectrum[0][[0, -1]]
        slowest, stiffest = np.eye(len(spectrum[0]))[[0, -1]]
        short = 1 / (2 * most)

        check_linearised_path(instance, centre, spectrum, rng.standard_normal(len(slowest)), short, 20)
        # The slowest mode sets the rate, and the stiffest one the longest stable step.
        for mode, step, rate in [(slowest, short, 1 - short * least), (stiffest, 2.2 / most, 1.2)]:
            sizes = check_linearised_path(instance, centre, spectrum, mode, step, 5)
            check(np.abs(sizes[1:] / sizes[:-1] / rate - 1), 1e3 * NEARNESS)

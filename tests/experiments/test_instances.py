"""The paper's instances, against dense formulas."""

import math

import numpy as np
import pytest

import qbd
from qbd.experiments import gaussian_instance


def matrices(problem):
    return problem.B @ np.eye(problem.K), problem.C @ np.eye(problem.N)


def test_an_instance_follows_the_papers_model():
    instance = gaussian_instance(400, 30, 50, seed=3)
    B, C = matrices(instance.problem)
    np.testing.assert_allclose(B, np.fft.fft(np.eye(400, 30), axis=0) / 20, atol=1e-14)
    lifted = np.diag(B @ np.outer(instance.h, instance.m.conj()) @ C.conj().T)
    np.testing.assert_allclose(instance.problem.y, lifted, atol=1e-11)
    # Five standard errors of the means of |c|² and c² over the entries.
    assert abs(np.mean(np.abs(C) ** 2) - 1) < 5 / math.sqrt(C.size)
    assert abs(np.mean(C**2)) < 5 * math.sqrt(2 / C.size)


def test_a_seed_keeps_its_meaning():
    # Saved studies and the baseline of counts name their instances by seed and draw.
    assert gaussian_instance(8, 2, 2, seed=1, draw=2).h[0] == pytest.approx(
        (0.3487691766317944 - 0.43783758417753976j), rel=1e-12
    )
    firsts = {gaussian_instance(8, 2, 2, seed, draw).h[0] for seed in range(3) for draw in range(3)}
    assert len(firsts) == 9


def test_the_time_domain_form_is_the_same_problem():
    dense, factored = (gaussian_instance(60, 5, 7, time_domain=form).problem for form in (False, True))
    np.testing.assert_array_equal(factored.y, dense.y)
    np.testing.assert_allclose(matrices(factored)[1], matrices(dense)[1], atol=1e-13)


def test_noise_has_the_stated_level_and_one_direction():
    clean = gaussian_instance(60, 5, 7).problem.y
    loud, soft = (gaussian_instance(60, 5, 7, snr_db=level) for level in (0, 40))
    assert np.linalg.norm(soft.problem.y - clean) == pytest.approx(0.01 * np.linalg.norm(clean), rel=1e-12)
    assert soft.noise_norm == pytest.approx(0.01 * np.linalg.norm(clean), rel=1e-12)
    np.testing.assert_allclose(loud.problem.y - clean, 100 * (soft.problem.y - clean), atol=1e-12)


def test_the_relative_error_is_that_of_the_outer_product():
    instance, other = gaussian_instance(20, 4, 3), gaussian_instance(20, 4, 3, draw=1)
    truth = np.outer(instance.h, instance.m.conj())
    expected = np.linalg.norm(np.outer(other.h, other.m.conj()) - truth) / np.linalg.norm(truth)
    assert instance.relative_error(other.h, other.m) == pytest.approx(expected, rel=1e-12)
    assert instance.relative_error(instance.h / (1 + 2j), instance.m * (1 - 2j)) < 1e-14


@pytest.mark.parametrize(("K", "N"), [(4, 3), (1, 5), (5, 1)])
def test_the_bound_follows_from_the_fisher_information_of_the_real_parameters(K, N):
    instance = gaussian_instance(24, K, N, snr_db=20)
    B, C = matrices(instance.problem)
    theta = np.concatenate((instance.h, instance.m)).view(float)

    def jacobian(function):
        def at(parameters):
            return function(*np.split(parameters.view(complex), [K])).ravel().view(float)

        # Central differences are exact for a quadratic.
        return np.column_stack([(at(theta + step) - at(theta - step)) / 2 for step in np.eye(len(theta))])

    data, product = jacobian(lambda h, m: (B @ h) * (C @ m).conj()), jacobian(lambda h, m: np.outer(h, m.conj()))
    fisher = data.T @ data / (instance.noise_norm**2 / 24 / 2)
    variance = np.trace(product @ np.linalg.pinv(fisher, rtol=1e-10, hermitian=True) @ product.T)
    size = np.linalg.norm(instance.h) * np.linalg.norm(instance.m)
    assert instance.cramer_rao_bound() == pytest.approx(math.sqrt(variance) / size, rel=1e-9)


def test_least_squares_attains_the_bound_at_low_noise():
    shares = []
    for draw in range(60):
        instance = gaussian_instance(96, 8, 8, draw=draw, snr_db=40)
        result = qbd.solve(instance.problem)
        shares.append((instance.relative_error(result.h, result.m) / instance.cramer_rao_bound()) ** 2)
    assert abs(np.mean(shares) - 1) < 4 * np.std(shares) / math.sqrt(len(shares)) < 0.25


def test_there_is_no_finite_bound_without_enough_measurements():
    with pytest.warns(UserWarning, match="unique"):
        assert gaussian_instance(6, 4, 4, snr_db=20).cramer_rao_bound() == math.inf


@pytest.mark.parametrize("bad", [{"L": 0}, {"N": 1.5}, {"seed": -1}, {"draw": -1}, {"snr_db": math.nan}, {"K": 30}])
def test_a_bad_argument_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(bad))} "):
        gaussian_instance(**{"L": 20, "K": 3, "N": 3} | bad)

"""What `solve` promises for every method: its arguments, its statuses and its result."""

import pickle
import time

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import qbd
from qbd import Status
from qbd.solvers import METHOD_NAMES
from tests.examples import example, gaussian

GOOD = example()
every_method = pytest.mark.parametrize("method", METHOD_NAMES)
# These examples have Jacobians with condition numbers below 10, so a residual of 1e-8 bounds the error by this.
EXACT = 1e-7


@every_method
@pytest.mark.parametrize(
    "case",
    [
        GOOD,
        example(real=True),
        example(K=1),
        example(N=1),
        example(3, 1, 1),
        example(1, 1, 1),
        example(127),
        example(h=1j * np.array([1, -2, 0.5, 0, 1, 3])),
    ],
    ids=["complex", "real", "K=1", "N=1", "scalars", "L=1", "prime", "imaginary"],
)
def test_recovers_and_reports_truly(method, case, capsys):
    result = qbd.solve(case.problem, method)
    assert result.status is Status.CONVERGED
    assert result.converged
    assert case.error(result) < EXACT
    assert result.relative_residual <= 1e-8
    assert result.relative_residual == pytest.approx(case.residual(result), abs=1e-14)
    assert np.linalg.norm(result.h) == pytest.approx(np.linalg.norm(result.m))
    assert np.isrealobj(result.h) == np.isrealobj(case.y)
    assert (result.method, result.penalty_active) == (method, False)
    assert [record.iteration for record in result.history] == list(range(result.iterations + 1))
    assert result.history[-1][1:] == (result.relative_residual, result.counts.C)
    assert capsys.readouterr() == ("", "")


@every_method
@pytest.mark.parametrize(("y", "B", "C"), [(1e30, 1, 1), (1e-30, 1, 1), (1e250, 1, 1), (1, 1e-20, 1e3), (1, 30, 1e25)])
def test_any_scale(method, y, B, C):
    result = qbd.solve(qbd.Problem(GOOD.y * y, GOOD.B * B, GOOD.C * C), method)
    assert result.converged
    assert GOOD.error(result, y / B / C) < EXACT


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("method", ["auto", "robb"])
@pytest.mark.parametrize(
    "form",
    [
        read_only,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: a.astype(a.dtype.newbyteorder()),
        lambda a: a.astype(np.clongdouble),
        lambda a: a[:, None] if a.ndim == 1 else scipy.sparse.coo_matrix(a),
        lambda a: a[None] if a.ndim == 1 else aslinearoperator(a),
    ],
)
def test_any_form_of_array(method, form):
    assert GOOD.error(qbd.solve(qbd.Problem(form(GOOD.y), form(GOOD.B), form(GOOD.C)), method)) < EXACT


@every_method
def test_integers(method):
    rng = np.random.default_rng(0)
    B, C, h, m = (rng.integers(-9, 10, shape, dtype=np.int8) for shape in ((90, 3), (90, 4), 3, 4))
    result = qbd.solve(qbd.Problem((B @ h.astype(int)) * (C @ m.astype(int)), B, C), method)
    np.testing.assert_allclose(np.outer(result.h, result.m), np.outer(h, m.astype(int)), atol=EXACT * 200)


@every_method
@pytest.mark.parametrize("which", [(0,), (2,), (0, 1, 2)])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_single_precision_gets_a_tolerance_to_match(method, which, wrap):
    y, B, C = (a.astype(np.complex64) if i in which else a for i, a in enumerate((GOOD.y, GOOD.B, GOOD.C)))
    result = qbd.solve(qbd.Problem(y * 1e30, wrap(B), wrap(C)), method)
    assert result.status is Status.CONVERGED
    assert GOOD.error(result, 1e30) < 10 * 1.2e-6


@every_method
def test_repeatable_and_leaves_its_input_alone(method):
    given = [GOOD.y.copy(), GOOD.B.copy(), GOOD.C.copy(), GOOD.h + 0.3, GOOD.m - 0.3]
    before = [array.copy() for array in given]
    for x0 in (None, given[3:]):
        first, second = (qbd.solve(qbd.Problem(*given[:3]), method, x0) for _ in range(2))
        np.testing.assert_array_equal(first.h, second.h)
        assert first.history == second.history
    for array, original in zip(given, before, strict=True):
        np.testing.assert_array_equal(array, original)


@every_method
def test_a_start_at_the_truth_needs_no_iteration(method):
    result = qbd.solve(GOOD.problem, method, x0=(GOOD.h * 2j, GOOD.m * 0.5j))
    assert (result.status, result.iterations) == (Status.CONVERGED, 0)


@pytest.mark.parametrize("method", ["auto", "robb", "rcg", "lbfgs", "rtr"])
@pytest.mark.parametrize(("for_h", "for_m"), [(1e100, 1e-100), (1e-3, 1e-3), (1e3, 1e3)])
def test_a_start_of_any_balance_and_size(method, for_h, for_m):
    result = qbd.solve(GOOD.problem, method, x0=((GOOD.h + 0.3) * for_h, (GOOD.m - 0.3) * for_m))
    assert GOOD.error(result) < EXACT


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_auto_takes_a_start_beyond_the_range_of_single_precision(size):
    assert GOOD.error(qbd.solve(GOOD.problem, x0=((GOOD.h + 0.3) * size, (GOOD.m - 0.3) * size))) < EXACT


def test_a_real_problem_takes_a_complex_start_only_of_a_real_class():
    real = example(real=True)
    assert qbd.solve(real.problem, x0=(real.h * np.exp(2j), real.m * np.exp(2j))).iterations == 0
    with pytest.raises(ValueError, match=r"^x0 is complex"):
        qbd.solve(real.problem, x0=(real.h + 1j, real.m))


@every_method
@pytest.mark.parametrize("real", [False, True])
def test_with_noise_it_stops_at_the_least_squares_fit(method, real):
    noisy = example(snr_db=25, real=real)
    result = qbd.solve(noisy.problem, method)
    assert result.status is Status.LEAST_SQUARES
    assert result.converged
    residual = (noisy.B @ result.h) * (noisy.C @ result.m).conj() - noisy.y
    jacobian = noisy.jacobian(result.h, result.m)
    removable = jacobian @ np.linalg.lstsq(jacobian, residual, rcond=1e-10)[0]
    # The gradient is at most tol, or the square root of rounding for a line search, times the condition number.
    assert np.linalg.norm(removable) < 1e-6 * np.linalg.norm(noisy.y)


@every_method
@pytest.mark.parametrize("limit", [0, 2])
def test_max_iter(method, limit):
    result = qbd.solve(GOOD.problem, method, max_iter=limit)
    assert (result.status, result.converged, result.iterations) == (Status.MAX_ITERATIONS, False, limit)
    assert result.relative_residual == pytest.approx(GOOD.residual(result), rel=1e-12)


@every_method
def test_zero_tolerance_ends_at_rounding(method):
    result = qbd.solve(GOOD.problem, method, tol=0)
    assert result.status is not Status.MAX_ITERATIONS
    assert GOOD.error(result) < 1e-13


def test_time_limit(monkeypatch):
    clock = [100.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    result = qbd.solve(GOOD.problem, time_limit=2.5, callback=lambda _: clock.append(clock.pop() + 1))
    assert (result.status, result.converged, result.iterations) == (Status.TIME_LIMIT, False, 3)
    assert (result.seconds, result.start_seconds) == (3, 0)


@every_method
def test_the_callback_sees_each_iterate_and_can_stop(method):
    case, seen = example(seed=1), []
    case.y, case.h = case.y * 1e6, case.h * 1e6

    def callback(iterate):
        seen.append(iterate.iteration)
        assert iterate.relative_residual == pytest.approx(case.residual(iterate), abs=1e-6)
        iterate.h[:] = np.nan
        return iterate.iteration == 3

    result = qbd.solve(case.problem, method, callback=callback)
    assert (result.status, result.converged, seen) == (Status.STOPPED, False, [1, 2, 3])
    assert np.isfinite(result.h).all()


@every_method
def test_ctrl_c_keeps_the_best_iterate(method):
    def interrupt(iterate):
        if iterate.iteration == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        qbd.solve(GOOD.problem, method, callback=interrupt)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert (result.status, result.converged) == (Status.INTERRUPTED, False)
    assert GOOD.residual(result) == pytest.approx(min(r.relative_residual for r in result.history), rel=1e-5)
    assert qbd.solve(GOOD.problem, x0=(result.h, result.m)).converged


def test_a_step_too_long_diverges_and_keeps_the_best():
    result = qbd.solve(GOOD.problem, "rsd", step=5.0)
    assert (result.status, result.converged) == (Status.DIVERGED, False)
    assert result.relative_residual == min(record.relative_residual for record in result.history)


@every_method
def test_an_operator_that_turns_to_nan_never_converges(method):
    broken = [False]

    def matvec(m):
        return GOOD.C @ m * (np.nan if broken[0] else 1)

    problem = qbd.Problem(GOOD.y, GOOD.B, LinearOperator(GOOD.C.shape, matvec, GOOD.C.conj().T.dot, dtype=complex))
    result = qbd.solve(problem, method, callback=lambda iterate: broken.insert(0, True))
    assert not result.converged
    assert np.isfinite(result.h).all()


@pytest.mark.parametrize("method", ["auto", "robb", "rcg", "rtr"])
def test_pure_noise_is_not_called_a_fit(method):
    case = example(24, 4, 4)
    result = qbd.solve(qbd.Problem(gaussian(np.random.default_rng(1), 24), case.B, case.C), method)
    assert (result.status, result.converged) == (Status.LOCAL_MINIMUM, False)


def test_a_penalty_that_pulls_from_the_truth_is_reported():
    box = example(h=np.ones(6))
    pulled = qbd.solve(box.problem, "lbfgs", parameters=qbd.Parameters.theorems(mu=0.6))
    assert box.error(pulled) > 1e-3
    assert (pulled.status, pulled.penalty_active) == (Status.LOCAL_MINIMUM, True)
    assert box.error(qbd.solve(box.problem, "lbfgs", parameters=qbd.Parameters.theorems(mu=6**0.5))) < EXACT


@pytest.mark.parametrize("method", ["rsd", "robb", "rcg", "lbfgs", "rtr"])
def test_higher_rank_is_rounded_to_rank_one(method):
    shapes = []
    result = qbd.solve(GOOD.problem, method, rank=2, callback=lambda iterate: shapes.append(iterate.h.shape))
    assert (shapes[0], shapes[-1]) == ((6, 2), (6,))
    assert result.converged
    assert GOOD.error(result) < EXACT
    early = qbd.solve(GOOD.problem, method, rank=2, max_iter=1)
    assert early.relative_residual == pytest.approx(GOOD.residual(early))


def test_progress_goes_to_standard_error(capsys):
    result = qbd.solve(GOOD.problem, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert f"auto: {result.iterations}it" in err


def test_every_status_says_something_of_its_own():
    assert len({status.message for status in Status}) == len(Status)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"problem": GOOD.y}, TypeError, "^problem"),
        ({"method": "newton"}, ValueError, "^method must be one of auto, rsd"),
        ({"method": None}, ValueError, "^method"),
        ({"tol": -1e-8}, ValueError, "^tol"),
        ({"tol": np.nan}, ValueError, "^tol"),
        ({"tol": "1e-8"}, TypeError, "^tol"),
        ({"max_iter": -1}, ValueError, "^max_iter"),
        ({"max_iter": 2.5}, TypeError, "^max_iter"),
        ({"time_limit": -1}, ValueError, "^time_limit"),
        ({"callback": 3}, TypeError, "^callback"),
        ({"x0": GOOD.h}, TypeError, "^x0 must be a pair"),
        ({"x0": (GOOD.m, GOOD.h)}, ValueError, "^x0's h has shape"),
        ({"x0": (0 * GOOD.h, GOOD.m)}, ValueError, "^x0's h is all zero"),
        ({"x0": (GOOD.h, np.nan * GOOD.m)}, ValueError, "^x0's m contains NaN"),
        ({"x0": (GOOD.h * 1e200, GOOD.m * 1e200)}, ValueError, "x0"),
        ({"x0": (np.ones((6, 2)), np.eye(8, 2)), "rank": 2, "method": "rcg"}, ValueError, "^x0's h .*independent"),
        ({"x0": (GOOD.h, GOOD.m), "rank": 2, "method": "rcg"}, ValueError, r"^x0's h .*needs shape \(6, 2\)"),
        ({"rank": 2}, ValueError, "^rank above 1"),
        ({"rank": 2, "method": "ama"}, ValueError, "^rank above 1"),
        ({"rank": 0}, ValueError, "^rank"),
        ({"step": 0.1}, ValueError, "^step belongs"),
        ({"step": 0, "method": "rsd"}, ValueError, "^step must be positive"),
        ({"parameters": "theorems", "method": "rsd"}, TypeError, "^parameters"),
        ({"parameters": qbd.Parameters.experiments()}, ValueError, "^parameters set a penalty"),
        ({"parameters": qbd.Parameters.experiments(), "method": "rcg"}, ValueError, "^parameters set a penalty"),
    ],
)
def test_bad_arguments_are_named(options, error, match):
    with pytest.raises(error, match=match):
        qbd.solve(**{"problem": GOOD.problem, **options})

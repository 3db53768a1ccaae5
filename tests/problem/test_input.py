"""What `Problem` and the built-in subspaces accept, and how they refuse the rest."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import qbd
from qbd.problem import spectral_start
from tests.examples import example

GOOD = example()


def spoiled(array, value):
    array = array.copy()
    array.flat[3] = value
    return array


@pytest.mark.parametrize("name", ["y", "B", "C"])
@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        (lambda a: spoiled(a, np.nan), ValueError, "NaN"),
        (lambda a: spoiled(a, np.inf), ValueError, "infinity"),
        (lambda a: spoiled(a, np.inf).astype(np.complex64), ValueError, "infinity"),
        (lambda a: a[:0], ValueError, "empty"),
        (np.zeros_like, ValueError, "all zero"),
        (lambda a: a.astype(str), TypeError, "numbers"),
        (lambda a: None, TypeError, "numbers"),
        (lambda a: [[1, 2], [3]], ValueError, "rectangular"),
        (lambda a: np.ma.masked_invalid(spoiled(a, np.nan)), ValueError, "masked"),
        (lambda a: np.stack([a, a]), ValueError, "shape"),
        (lambda a: a * 1e-300, ValueError, "rescale"),
    ],
)
def test_bad_data_is_named(name, change, error, cause):
    arguments = {"y": GOOD.y, "B": GOOD.B, "C": GOOD.C}
    arguments[name] = change(arguments[name])
    with pytest.raises(error, match=rf"^{name} .*{cause}"):
        qbd.Problem(**arguments)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_matrix, aslinearoperator])
def test_wrong_shapes_are_named(form):
    with pytest.raises(ValueError, match=r"^C .*transpose it"):
        qbd.Problem(GOOD.y, GOOD.B, form(GOOD.C.T))
    with pytest.raises(ValueError, match=r"^B has shape \(119, 6\).*120 entries$"):
        qbd.Problem(GOOD.y, form(GOOD.B[1:]), GOOD.C)
    with pytest.raises(ValueError, match=r"^C .*NaN"):
        qbd.Problem(GOOD.y, GOOD.B, form(spoiled(GOOD.C, np.nan)))
    with pytest.raises(ValueError, match=r"^C .*all zero"):
        qbd.Problem(GOOD.y, GOOD.B, form(0 * GOOD.C))


def test_faulty_linear_operators_are_refused():
    C = GOOD.C
    with pytest.raises(TypeError, match=r"^C .*rmatvec"):
        qbd.Problem(GOOD.y, GOOD.B, LinearOperator(C.shape, C.dot, dtype=complex))
    with pytest.raises(ValueError, match=r"^C.rmatvec is not the adjoint"):
        qbd.Problem(GOOD.y, GOOD.B, LinearOperator(C.shape, C.dot, C.T.dot, dtype=complex))
    with pytest.raises(TypeError, match=r"^C declares the real dtype"):
        qbd.Problem(GOOD.y, GOOD.B, LinearOperator(C.shape, C.dot, C.conj().T.dot, dtype=float))


def test_an_operator_that_reuses_its_buffers_and_spoils_its_input_still_works():
    out = np.empty(len(GOOD.y), complex)

    def matvec(m):
        np.dot(GOOD.C, m, out=out)
        m[:] = np.nan
        return out

    C = LinearOperator(GOOD.C.shape, matvec, GOOD.C.conj().T.dot, dtype=complex)
    for method in ("auto", "rcg"):
        assert GOOD.error(qbd.solve(qbd.Problem(GOOD.y, GOOD.B, C), method)) < 1e-7


def test_too_few_measurements_warn_and_never_converge():
    few = example(12, 6, 8)
    with pytest.warns(UserWarning, match="cannot be unique"):
        problem = few.problem
    result = qbd.solve(problem)
    assert few.residual(result) <= 1e-8
    assert result.status is qbd.Status.UNDERDETERMINED
    assert not result.converged


@pytest.mark.filterwarnings("error")
def test_just_enough_measurements_do_not_warn():
    assert example(13, 6, 8).problem.L == 13


def test_data_that_no_product_can_explain_is_refused():
    problem = qbd.Problem([0, 0, 1], np.eye(3, 1), np.eye(3, 1))
    for method in ("auto", "robb"):
        with pytest.raises(ValueError, match=r"^y is orthogonal"):
            qbd.solve(problem, method)


def test_the_problem_keeps_its_own_y():
    y = GOOD.y.copy()
    problem = qbd.Problem(y, GOOD.B, GOOD.C)
    y[:] = 0
    np.testing.assert_array_equal(problem.y, GOOD.y)


def test_a_problem_survives_pickling():
    problem = qbd.Problem(GOOD.y, qbd.PartialDFT(120, 6), GOOD.C)
    np.testing.assert_array_equal(qbd.solve(pickle.loads(pickle.dumps(problem))).h, qbd.solve(problem).h)


@pytest.mark.parametrize(
    ("make", "error", "match"),
    [
        (lambda: qbd.PartialDFT(8, 9), ValueError, "^K .*does not fit"),
        (lambda: qbd.PartialDFT(8, 0), ValueError, "^K must be at least 1"),
        (lambda: qbd.PartialDFT(8, 2.0), TypeError, "^K must be a tap count"),
        (lambda: qbd.PartialDFT(8, np.zeros(8, bool)), ValueError, "^K .*no true entry"),
        (lambda: qbd.PartialDFT((8, 8), (2,)), ValueError, "^K .*does not fit"),
        (lambda: qbd.PartialDFT(0, 1), ValueError, "^L must be at least 1"),
        (lambda: qbd.PartialDFT(8.0, 1), TypeError, "^L must be an integer"),
        (lambda: qbd.RandomSubspace(8, 9), ValueError, "^N = 9 exceeds"),
        (lambda: qbd.RandomSubspace(8, 2, seed=-1), ValueError, "^seed"),
        (lambda: qbd.Parameters.theorems(0), ValueError, "^mu"),
        (lambda: qbd.Parameters.theorems(1, -1), ValueError, "^noise_norm"),
        (lambda: GOOD.problem.apply(GOOD.m, GOOD.m), ValueError, "^h has shape"),
        (lambda: GOOD.problem.apply(GOOD.h, GOOD.h), ValueError, "^m has shape"),
        (lambda: GOOD.problem.adjoint(GOOD.h), ValueError, "^z has shape"),
        (lambda: GOOD.problem.coherence(0 * GOOD.h), ValueError, "^h is all zero"),
        (lambda: spectral_start(GOOD.problem, rank=7), ValueError, "^rank must be at most"),
        (lambda: spectral_start(GOOD.problem, mu=-1), ValueError, "^mu"),
    ],
)
def test_bad_arguments_are_named(make, error, match):
    with pytest.raises(error, match=match):
        make()

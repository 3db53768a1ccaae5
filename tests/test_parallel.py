"""`solve_many` on local processes and on the standard executors."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

import qbd
from qbd.parallel.tasks import run_tasks
from tests.experiments import workloads
from tests.experiments.workloads import assert_same_as_solve, problem_that, small_problems


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor


def test_results_depend_on_neither_the_executor_nor_the_workers(threads):
    problems = small_problems(7)
    assert_same_as_solve(qbd.solve_many(problems, workers=2), problems)
    assert_same_as_solve(qbd.solve_many(iter(problems), executor=threads), problems)
    assert_same_as_solve(qbd.solve_many(problems, executor=threads, workers=1), problems)


def test_options_and_starts_reach_each_solve(threads):
    problems = small_problems(2)
    start = ([1.0] * 8, [2.0] * 8)
    results = qbd.solve_many(problems, "robb", [None, start], executor=threads, max_iter=4)
    assert_same_as_solve(results[:1], problems[:1], method="robb", max_iter=4)
    assert_same_as_solve(results[1:], problems[1:], method="robb", max_iter=4, x0=start)


def test_a_callback_sees_the_given_problems_alone(threads):
    seen = []
    (result,) = qbd.solve_many(small_problems(1), executor=threads, callback=seen.append)
    assert len(seen) == result.iterations


def test_no_problems_give_no_results():
    assert qbd.solve_many([]) == []


def test_bad_problems_lose_no_others(tmp_path, capfd):
    sound = small_problems(3)
    killed_once = problem_that(partial(workloads.dies, os.getpid(), tmp_path / "died"))
    bad = [
        problem_that(workloads.raises),
        problem_that(workloads.raises_awkwardly),
        problem_that(partial(workloads.dies, os.getpid())),
        "no problem",
    ]
    first, *failures, survivor, noisy, second, third = qbd.solve_many(
        [sound[0], *bad, killed_once, problem_that(workloads.chatters), *sound[1:]], workers=1
    )
    assert_same_as_solve([first, second, third], sound)
    assert (tmp_path / "died").exists()
    assert survivor.converged
    assert noisy.converged
    assert capfd.readouterr().out == ""
    assert all(isinstance(failure, qbd.Failure) and not failure.converged for failure in failures)
    assert [type(failure.error) for failure in failures] == [OSError, RuntimeError, ChildProcessError, TypeError]
    assert str(failures[0]) == "OSError: the disk is gone"
    assert "in raises" in failures[0].error.__notes__[0]
    assert "AwkwardError: hard to send" in str(failures[1])
    assert "signal 9" in str(failures[2])


def test_a_broken_process_pool_loses_only_the_problem_that_broke_it():
    sound = small_problems(4)
    problems = [*sound[:2], problem_that(partial(workloads.dies, os.getpid())), *sound[2:]]
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(UserWarning, match="workers died"),
    ):
        results = qbd.solve_many(problems, executor=pool, workers=1)
    assert isinstance(results.pop(2).error, ChildProcessError)
    assert_same_as_solve(results, sound)


def test_a_plain_script_works_without_a_main_guard_or_cloudpickle(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        """
import sys
sys.modules["cloudpickle"] = None
import numpy as np, qbd
from scipy.sparse.linalg import LinearOperator

print("once")
rng = np.random.default_rng(0)
B, C = qbd.PartialDFT(60, 4), rng.standard_normal((60, 4))
y = (B @ np.arange(4)) * (C @ np.ones(4))
def forward(x): return C @ x
def adjoint(z): return C.T @ z
forms = [C, LinearOperator(C.shape, forward, adjoint), LinearOperator(C.shape, lambda x: C @ x, lambda z: C.T @ z)]
print([result.converged for result in qbd.solve_many([qbd.Problem(y, B, form) for form in forms], workers=1)])
"""
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("once\n[True, True, True]\n", "")


def test_workers_have_one_blas_thread_whatever_the_caller_has(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    before = dict(os.environ)
    assert list(run_tasks(workloads.blas_threads, [None], None, 1)) == [(0, {1})]
    assert dict(os.environ) == before


def test_stopping_early_ends_a_running_worker():
    outcomes = run_tasks(workloads.pid_after, [0, 3600, 3600], None, 1)
    _, worker = next(outcomes)
    assert worker != os.getpid()
    outcomes.close()
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_items_are_drawn_only_a_little_ahead(threads):
    items = iter(range(100))
    outcomes = run_tasks(abs, items, threads, 2)
    next(outcomes)
    assert next(items) == 4
    outcomes.close()


def test_an_executor_that_was_shut_down_says_so(threads):
    threads.shutdown()
    (failure,) = qbd.solve_many(small_problems(1), executor=threads)
    assert "after shutdown" in str(failure)


def test_progress_counts_problems_and_is_silent_by_default(threads, capsys):
    qbd.solve_many(small_problems(2), executor=threads)
    assert capsys.readouterr() == ("", "")
    qbd.solve_many(small_problems(2), executor=threads, progress=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "newton"}, "method"),
        ({"tol": -1}, "tol"),
        ({"tolerance": 1}, "tolerance"),
        ({"callback": 3}, "callback"),
        ({"rank": 2}, "rank"),
        ({"workers": 0}, "workers"),
        ({"workers": 1.5}, "workers"),
        ({"executor": "dask"}, "executor"),
        ({"x0": [None]}, "x0"),
        ({"problems": small_problems(1)[0]}, "problems"),
    ],
)
def test_a_bad_shared_argument_is_raised_at_once(options, named):
    with pytest.raises((TypeError, ValueError), match=named):
        qbd.solve_many(**{"problems": small_problems(2)} | options)


@pytest.mark.parametrize("options", [{"method": "rsd"}, {"method": "robb", "rank": 3}, {"tol": 0, "max_iter": 5}])
def test_the_early_check_accepts_what_solve_accepts(threads, options):
    problems = small_problems(1)
    assert_same_as_solve(qbd.solve_many(problems, executor=threads, **options), problems, **options)

"""Problems that misbehave on purpose, and other work for the tests of executors. Workers import this module."""

import os
import signal
import time

import numpy as np
from scipy.sparse.linalg import LinearOperator

import qbd
from qbd.experiments import gaussian_instance


def small_problems(count):
    return [gaussian_instance(80, 8, 8, draw=draw).problem for draw in range(count)]


def assert_same_as_solve(results, problems, **options):
    """Bit for bit: these products are too small for any BLAS to share among threads."""
    for result, problem in zip(results, problems, strict=True):
        expected = qbd.solve(problem, **options)
        assert isinstance(result, qbd.Result), result
        assert (result.status, result.counts, result.history) == (expected.status, expected.counts, expected.history)
        np.testing.assert_array_equal(result.h, expected.h)
        np.testing.assert_array_equal(result.m, expected.m)


class Tripwire(LinearOperator):
    """A matrix that calls `action`, once it has one, before each product."""

    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix, self.action = matrix, None

    def _matvec(self, x):
        if self.action:
            self.action()
        return self.matrix @ x

    def _rmatvec(self, z):
        return self.matrix.conj().T @ z


def problem_that(action):
    (sound,) = small_problems(1)
    C = Tripwire(sound.C @ np.eye(sound.N))
    problem = qbd.Problem(sound.y, sound.B, C)
    C.action = action
    return problem


class AwkwardError(Exception):
    """Pickles, but cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def raises():
    raise OSError("the disk is gone")


def raises_awkwardly():
    raise AwkwardError("hard to", "send")


def chatters():
    os.write(1, b"chatter\n")


def dies(caller, only_if_missing=None):
    """Kill the worker that runs this; with a path, the first time alone."""
    assert os.getpid() != caller, "this was meant to run in a worker"
    if only_if_missing is not None:
        if only_if_missing.exists():
            return
        only_if_missing.write_text(str(os.getpid()))
    os.kill(os.getpid(), signal.SIGKILL)


def pid_after(seconds):
    time.sleep(seconds)
    return os.getpid()


def blas_threads(_):
    from threadpoolctl import threadpool_info

    return {library["num_threads"] for library in threadpool_info()}

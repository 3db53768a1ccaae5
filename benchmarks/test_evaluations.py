"""What a solve is made of: cost, gradient, Hessian action, transport and the start."""

from dataclasses import asdict

import pytest

import qbd
from benchmarks.instances import long_instance
from qbd.experiments import gaussian_instance
from qbd.geometry import transport_by_parallelisation, transport_by_projection
from qbd.problem import CoherencePenalty, Objective, spectral_start

CASES = {
    "dense-600": lambda: (gaussian_instance(600, 100, 100).problem, (600, 100)),
    "fast-65536": lambda: (long_instance(2**16).problem, 2**16),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    problem, reference = CASES[request.param]()
    return problem, spectral_start(problem), reference


@pytest.fixture(params=["plain", "penalised"])
def here(request, case):
    problem, (point, d), _ = case
    penalised = request.param == "penalised"
    # This μ is low enough to make the penalty active.
    evaluation = Objective(problem, CoherencePenalty(d**2, d, 0.5) if penalised else None).at(point)
    assert (evaluation.penalty > 0) == penalised
    return evaluation


def counted(here, action):
    counts = here.objective.counts

    def work():
        counts.B = counts.C = counts.fft = 0
        action()
        return vars(counts)

    return work


def test_cost(measure, case, here):
    measure(counted(here, lambda: here.objective.at(here.point).cost), against=case[2])


def test_cost_and_gradient(measure, case, here):
    measure(counted(here, lambda: here.objective.at(here.point).gradient), against=case[2])


def test_hessian_action(measure, case, here):
    direction = here.gradient
    measure(counted(here, lambda: here.hessian(direction)), against=case[2])


@pytest.mark.parametrize(
    "transport", [transport_by_parallelisation, transport_by_projection], ids=["parallelisation", "projection"]
)
def test_transport(measure, case, transport):
    problem, start, reference = case
    here = Objective(problem).at(start.point)
    step = -0.1 * here.gradient
    measure(counted(here, lambda: transport(here.point, step, here.gradient)), against=reference)


@pytest.mark.parametrize("mu", [None, 1.0], ids=["plain", "projected"])
def test_start(measure, mu):
    problems = [gaussian_instance(600, 100, 100, draw=draw).problem for draw in range(8)]

    def work():
        counts = qbd.Counts()
        for problem in problems:
            spectral_start(problem, mu, counts=counts)
        return asdict(counts)

    measure(work, against=(600, 100), allowance=0.05, rounds=3)

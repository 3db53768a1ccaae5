"""The solve that most trials come down to."""

from typing import Any

from qbd.experiments.instances import Instance, gaussian_instance
from qbd.experiments.study import Row, Trial
from qbd.solvers import Result, solve


def instance_of(trial: Trial, **options: Any) -> Instance:
    """The instance that a trial names."""
    sizes = trial["L"], trial["K"], trial["N"]
    return gaussian_instance(*sizes, trial["seed"], trial["draw"], snr_db=trial.get("snr_db"), **options)


def solve_trial(trial: Trial, instance: Instance, **options: Any) -> tuple[Result, Row]:
    """Run the trial's method, and report what every study records. Times are left out, as they would not repeat."""
    result = solve(instance.problem, trial["method"], max_iter=trial["max_iter"], **options)
    return result, {
        "status": result.status.value,
        "converged": result.converged,
        "iterations": result.iterations,
        "error": instance.relative_error(result.h, result.m),
    }

"""What the synthetic studies share: each is a list of independent trials, and a summary of their outcomes."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from qbd._progress import progress_bar
from qbd.parallel.tasks import Failure, run_tasks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Plain JSON. A trial holds all that decides its outcome, so a saved outcome serves any run that needs that trial.
Trial: TypeAlias = dict[str, Any]
Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    """The size of a study. `lengths` are its values of L, and `max_iter` limits the named methods."""

    K: int
    N: int
    lengths: tuple[int, ...]
    draws: int
    methods: tuple[str, ...] = ()
    seed: int = 0
    max_iter: int | None = None

    def instances(self) -> list[Trial]:
        """The arguments of `gaussian_instance`, draw by draw, so that a part of the run is a smaller study."""
        return [
            {"L": L, "K": self.K, "N": self.N, "seed": self.seed, "draw": draw}
            for draw in range(self.draws)
            for L in self.lengths
        ]

    def solves(self) -> list[Trial]:
        """Every method on every instance."""
        return [
            {**instance, "method": method, "max_iter": None if method == "auto" else self.max_iter}
            for instance in self.instances()
            for method in self.methods
        ]


@dataclass(frozen=True)
class Study:
    """One of the paper's experiments.

    `measure` runs in a worker and returns a trial's outcome. `summarise` takes the trials joined with their outcomes,
    and `tabulate` and `plot` take its rows.
    """

    name: str
    description: str
    full: Settings
    quick: Settings
    trials: Callable[[Settings], list[Trial]]
    measure: Callable[[Trial], Row]
    summarise: Callable[[list[Row]], list[Row]]
    tabulate: Callable[[list[Row]], list[list[str]]]
    plot: Callable[["Figure", Settings, list[Row]], None]
    notes: str


class Run(NamedTuple):
    """The trials joined with their outcomes, in the study's order, and the trials that failed."""

    records: list[Row]
    failures: list[tuple[Trial, Failure]]


def key_of(trial: Trial) -> str:
    """The name under which a trial's outcome is saved."""
    return json.dumps(trial, sort_keys=True)


def run_study(
    study: Study,
    settings: Settings,
    saved: Mapping[str, Row],
    save: Callable[[Trial, Row], object],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Run:
    """Measure the trials that are not among the `saved`, and hand each outcome to `save` as it arrives."""
    trials = study.trials(settings)
    outcomes = [saved.get(key_of(trial)) for trial in trials]
    missing = [index for index, outcome in enumerate(outcomes) if outcome is None]
    failures = {}
    with (
        progress_bar(progress and bool(missing), len(missing), study.name) as advance,
        closing(run_tasks(study.measure, (trials[index] for index in missing), executor, workers)) as finished,
    ):
        for position, outcome in finished:
            index = missing[position]
            if isinstance(outcome, Failure):
                failures[index] = outcome
            else:
                outcomes[index] = outcome
                save(trials[index], outcome)
            advance()
    records = [trial | outcome for trial, outcome in zip(trials, outcomes, strict=True) if outcome is not None]
    return Run(records, [(trials[index], failures[index]) for index in sorted(failures)])


def grouped(rows: Iterable[Row], *keys: str) -> list[tuple[Row, list[Row]]]:
    """The rows by their values of `keys`, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return [(dict(zip(keys, values, strict=True)), group) for values, group in groups.items()]


def column(rows: Sequence[Row], key: str) -> list[Any]:
    """One value from each row."""
    return [row[key] for row in rows]

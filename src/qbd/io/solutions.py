"""The output of `qbd solve`, and its reader."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from qbd._types import Array
from qbd.io.atomic import atomic_write
from qbd.io.errors import FilePath, UnusableFile, reading
from qbd.io.problems import open_variables
from qbd.solvers import Result, Status

_VERSION_KEY, _VERSION = "qbd_solution_version", 1


@dataclass(frozen=True, eq=False)
class Solution:
    """What `qbd solve -o` saved.

    Attributes
    ----------
    h, m, status, converged, method, iterations, relative_residual
        As in `qbd.Result`.
    residual_history : ndarray
        The relative residual of the start and of each iterate.
    kernel, signal : ndarray or None
        As in `qbd.Deconvolution`, if the input held recorded signals.
    """

    h: Array = field(repr=False)
    m: Array = field(repr=False)
    status: Status
    converged: bool
    method: str
    iterations: int
    relative_residual: float
    residual_history: Array = field(repr=False)
    kernel: Array | None = field(default=None, repr=False)
    signal: Array | None = field(default=None, repr=False)


def check_solution_name(path: FilePath) -> None:
    """Refuse a name whose extension would mislead."""
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"{path}: the name must end in .npz or .mat")


def write_solution(path: FilePath, result: Result, signals: dict[str, Array], *, overwrite: bool = False) -> None:
    """Save `result`, with the `kernel` and `signal` in `signals` if there are any."""
    check_solution_name(path)
    contents: dict[str, Any] = {
        _VERSION_KEY: _VERSION,
        "h": result.h,
        "m": result.m,
        "status": result.status.value,
        "converged": result.converged,
        "method": result.method,
        "iterations": result.iterations,
        "relative_residual": result.relative_residual,
        "residual_history": np.array([record.relative_residual for record in result.history]),
        **signals,
    }
    with atomic_write(path, overwrite=overwrite) as stream:
        if Path(path).suffix.lower() == ".mat":
            scipy.io.savemat(stream, contents, oned_as="column")
        else:
            np.savez(stream, **contents)


def read_solution(path: FilePath) -> Solution:
    """Read a file that `qbd solve -o` wrote.

    Parameters
    ----------
    path : path-like
        The .npz or .mat file.

    Returns
    -------
    Solution

    Raises
    ------
    ValueError
        If the file is damaged, is no solution, or has a version that this release does not know.
    """
    with reading(path):
        variables = open_variables(path)
        if _VERSION_KEY not in variables:
            raise UnusableFile(f"was not written by qbd solve: it has no {_VERSION_KEY}")
        version = variables.load(_VERSION_KEY).item()
        if version != _VERSION:
            raise UnusableFile(f"has format version {version}, but this qbd reads version {_VERSION}; upgrade qbd")
        names = [entry.name for entry in fields(Solution)]
        if variables.is_matlab:
            with open(path, "rb") as stream:
                stored = scipy.io.loadmat(stream, variable_names=names, spmatrix=False)
            stored = {name: _column_as_vector(stored[name]) for name in names if name in stored}
        else:
            with np.load(path, allow_pickle=False) as archive:
                stored = {name: archive[name] for name in names if name in archive}
        return Solution(
            h=stored["h"],
            m=stored["m"],
            status=Status(stored["status"].item()),
            converged=bool(stored["converged"].item()),
            method=stored["method"].item(),
            iterations=stored["iterations"].item(),
            relative_residual=stored["relative_residual"].item(),
            residual_history=stored["residual_history"],
            kernel=stored.get("kernel"),
            signal=stored.get("signal"),
        )


def _column_as_vector(value: Array) -> Array:
    return value[:, 0] if value.shape[1:] == (1,) else value

"""Blind deconvolution of signals as they were recorded. This file holds the Fourier conventions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from qbd._types import Array
from qbd._validation import in_double, informative_norm, is_single, numeric_array, safe_norm
from qbd.operators import ConjugateSpectrum, Counts, Operator, Spectrum, SupportSpectrum, as_operator
from qbd.operators.fourier import taps_of
from qbd.problem import Problem
from qbd.solvers import Result, solve


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """The outcome of `deconvolve`.

    Attributes
    ----------
    kernel, signal : ndarray
        Both have y's shape, and their circular convolution is the fit to y. The kernel has norm 1, and its entry of
        largest magnitude (the first, of equals) is real and positive; the signal carries the scale and the phase.
    problem : Problem
        The problem that was solved. If it is real, its y holds half of the spectrum.
    result : Result
        Its `converged` says whether the solve succeeded.
    """

    kernel: Array
    signal: Array
    problem: Problem
    result: Result


class _Subspace:
    """A support or a basis, as the user gave it, for signals on `grid`."""

    def __init__(self, value: Any, grid: tuple[int, ...], name: str) -> None:
        self._grid, self._name = grid, name
        self.basis: Operator | None = None
        # The shape of the signals in the subspace. A matrix does not say, in more than one dimension.
        self.extent: tuple[int, ...] | None = None
        if isinstance(value, LinearOperator) or scipy.sparse.issparse(value):
            self.basis = as_operator(value, name)
        elif isinstance(value, tuple) or np.isscalar(value):
            self._taps, self.extent = taps_of(value, grid, name)
        else:
            self._read_array(numeric_array(value, name), np.asarray(value).dtype == bool)
        if self.basis is not None and len(grid) == 1:
            self.extent = (self.basis.shape[0],)

    def _read_array(self, array: Array, boolean: bool) -> None:
        if array.ndim == len(self._grid) and (boolean or array.ndim == 1 or array.shape == self._grid):
            if ((array == 0) | (array == 1)).all():
                self._taps, self.extent = taps_of(array != 0, self._grid, self._name)
                return
            if array.ndim == 1 or array.size != len(array):
                raise ValueError(
                    f"{self._name} has shape {array.shape}, but is no mask: pass booleans for a support, "
                    f"or add a last axis with one entry for each basis signal"
                )
        if array.ndim == len(self._grid) + 1:
            self.extent = array.shape[:-1]
            array = array.reshape(-1, array.shape[-1])
        self.basis = as_operator(array, self._name)

    @property
    def real(self) -> bool:
        return self.basis is None or self.basis.dtype.kind != "c"

    def settle(self, extent: tuple[int, ...], advice: str) -> None:
        """Fix the shape of the signals, which must agree with what is known of it."""
        if self.basis is not None and (self.basis.shape[0] != math.prod(extent) or self.extent not in (None, extent)):
            advice = "; transpose it" if self.basis.shape[1] == math.prod(extent) else advice
            raise ValueError(
                f"{self._name} has {self.basis.shape[0]} rows, but needs one for each entry of a signal of shape "
                f"{extent}{advice}"
            )
        self.extent = extent

    def spectrum(self, half: bool) -> Operator:
        if self.basis is None:
            return SupportSpectrum(self._grid, self._taps, half)
        return Spectrum(self.basis, self.extent or self._grid, self._grid, half)

    def synthesise(self, coefficients: Array) -> Array:
        signal = np.zeros(self._grid, coefficients.dtype)
        if self.basis is None:
            signal.ravel()[self._taps] = coefficients
        else:
            extent = self.extent or self._grid
            signal[tuple(map(slice, extent))] = self.basis.forward(coefficients, Counts()).reshape(extent)
        return signal


def _settle_full(kernel: _Subspace, signal: _Subspace, grid: tuple[int, ...]) -> None:
    """In a full convolution the two extents add up to y's, less one."""
    known, other, name = (kernel, signal, "kernel") if kernel.extent else (signal, kernel, "signal")
    if not known.extent:
        raise ValueError("mode='full' needs the shape of kernel or of signal: give one as an array (*shape, n)")
    rest = tuple(size - extent + 1 for size, extent in zip(grid, known.extent, strict=True))
    if min(rest) < 1:
        raise ValueError(f"{name} has shape {known.extent}, which exceeds y's shape {grid}")
    advice = f", for its full convolution with a {name} of shape {known.extent} to have y's shape {grid}"
    if other.basis is None and other.extent != rest:
        raise ValueError(f"{other._name} has shape {other.extent}, but needs shape {rest}{advice}")
    other.settle(rest, advice)


def deconvolve(y: ArrayLike, kernel: Any, signal: Any, *, mode: str = "circular", **options: Any) -> Deconvolution:
    """Recover a kernel and a signal, each in a known subspace, from their convolution.

    Parameters
    ----------
    y : array_like
        The convolution, in any number of dimensions. The outputs are real if `y` and both subspaces are.
    kernel, signal : subspace
        Each is one of: a tap count (the first so many entries along each axis) or a tuple of them; a boolean mask;
        a matrix, sparse matrix or LinearOperator whose columns are the flattened basis signals; or an array of basis
        signals along its last axis.
    mode : {"circular", "full"}
        With ``"circular"``, basis signals have y's shape. With ``"full"``, y is the whole linear convolution, as
        from `numpy.convolve`, and each subspace holds signals of their own, shorter length. The outputs are then
        padded with zeros to y's shape.
    **options
        Passed to `solve`: `method`, `tol`, `max_iter` and the rest.

    Returns
    -------
    Deconvolution

    Examples
    --------
    >>> import numpy as np, qbd
    >>> rng = np.random.default_rng(0)
    >>> code = rng.standard_normal((200, 20))
    >>> y = np.convolve([0.8, 0.0, -0.6], code @ rng.standard_normal(20))
    >>> out = qbd.deconvolve(y, kernel=3, signal=code, mode="full")
    >>> np.allclose(out.kernel[:3], [0.8, 0.0, -0.6], atol=1e-6)
    True
    """
    recorded = numeric_array(y, "y")
    if recorded.ndim == 0:
        raise ValueError("y must be an array, not a single number")
    informative_norm(recorded, "y")
    grid = recorded.shape
    kernels, signals = _Subspace(kernel, grid, "kernel"), _Subspace(signal, grid, "signal")
    if mode == "full":
        _settle_full(kernels, signals, grid)
    elif mode == "circular":
        for subspace in (kernels, signals):
            subspace.settle(grid, "; if y is a full linear convolution, pass mode='full'")
    else:
        raise ValueError(f"mode must be 'circular' or 'full', not {mode!r}")

    half = recorded.dtype.kind != "c" and kernels.real and signals.real
    problem = recorded_problem(recorded, kernels.spectrum(half), signals.spectrum(half))
    result = solve(problem, **options)
    found_kernel, found_signal = kernels.synthesise(result.h), signals.synthesise(result.m.conj())
    sizes = np.abs(found_kernel).ravel()
    # The margin keeps the solver's own error from choosing between equal entries.
    peak = found_kernel.flat[np.argmax(sizes >= (1 - 1e-5) * sizes.max())]
    factor = safe_norm(found_kernel) * (peak / abs(peak))
    return Deconvolution(found_kernel / factor, found_signal * factor, problem, result)


def recorded_problem(recorded: Array, kernel_spectrum: Operator, signal_spectrum: Operator) -> Problem:
    """The Problem for a circular convolution, given the unitary spectra of the two subspaces (Section 1).

    The kernel's coefficients are h, and the signal's are conj(m).
    """
    weights = kernel_spectrum.multiplicity
    transform = scipy.fft.fftn if weights is None else scipy.fft.rfftn
    spectrum = transform(in_double(recorded), norm="forward").ravel()
    if weights is not None:
        spectrum *= np.sqrt(weights, dtype=np.float64)
    # The type tells the Problem how precise the recording was.
    given = spectrum.astype(np.complex64) if is_single(recorded.dtype) else spectrum
    return Problem(given, kernel_spectrum, ConjugateSpectrum(signal_spectrum))

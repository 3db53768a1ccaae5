"""The Problem of the paper's Section 5.5: real, matrix-free, and with one kernel for all channels."""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.fft

from qbd._types import Array
from qbd.imaging.known_support_guess import first_guess
from qbd.imaging.wavelets import largest, wavelet_basis
from qbd.operators import ConjugateSpectrum, Counts, Operator, Spectrum, SupportSpectrum
from qbd.problem import Problem

# The steps of single precision just below 1.
_LEVELS = 2**24


def _picked(coefficients: Iterable[Array], chosen: Sequence[Array]) -> Array:
    return np.concatenate([values[indices] for values, indices in zip(coefficients, chosen, strict=True)])


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class _OverChannels(Operator):
    """Half spectra of `n_channels` images, end to end.

    Products are in single precision, which halves the time and the memory. Its rounding is far below the error
    of the model, whose residual is a few parts in a thousand.
    """

    single = True

    def __init__(self, one: Operator, n_channels: int, n_columns: int, column_energy: float) -> None:
        super().__init__((n_channels * one.shape[0], n_columns), np.complex64, column_energy)
        self.multiplicity: Array = np.tile(np.asarray(one.multiplicity), n_channels)
        self._n_channels = n_channels


class _SharedKernel(_OverChannels):
    def __init__(self, spectrum: Operator, n_channels: int) -> None:
        super().__init__(spectrum, n_channels, spectrum.shape[1], n_channels * spectrum.column_energy)
        self._spectrum = spectrum

    def forward(self, x: Array, counts: Counts) -> Array:
        return _joined([self._spectrum.forward(x.astype(np.float32), counts)] * self._n_channels)

    def backward(self, z: Array, counts: Counts) -> Array:
        first, *others = np.split(z, self._n_channels)
        return self._spectrum.backward(sum(others, first), counts)


class _SeparateImages(_OverChannels):
    def __init__(self, spectra: Sequence[Operator]) -> None:
        super().__init__(spectra[0], len(spectra), len(spectra) * spectra[0].shape[1], 1.0)
        self._spectra = spectra

    def forward(self, x: Array, counts: Counts) -> Array:
        pairs = zip(self._spectra, np.split(x.astype(np.float32), self._n_channels), strict=True)
        return _joined([spectrum.forward(part, counts) for spectrum, part in pairs])

    def backward(self, z: Array, counts: Counts) -> Array:
        pairs = zip(self._spectra, np.split(z, self._n_channels), strict=True)
        return _joined([spectrum.backward(part, counts) for spectrum, part in pairs])


class KnownSupportModel:
    """A kernel on `mask`, circularly convolved with channels that each lie in their `n_wavelets` largest wavelets.

    The mask's entry at ``shape // 2`` is the tap that moves nothing.

    Attributes
    ----------
    problem : Problem
        Its h holds the mask's taps in C order, and its m the coefficients of one channel after another.
    start : (h, m)
        The first guess at the kernel, and the blurred image's own coefficients.
    landmark : ndarray
        The coefficients of the first guess at the sharp image, for a kernel with sum 1.
    """

    def __init__(self, channels: Array, mask: Array, n_wavelets: int, wavelet: object) -> None:
        self._mask, self._grid = mask, channels.shape[1:]
        basis = wavelet_basis(self._grid, wavelet)
        # A kernel with sum 1 passes constants, so each channel's darkest value can be set aside.
        self._black = channels.min(axis=(1, 2), keepdims=True)
        self._span = float(np.ptp(channels, axis=(1, 2)).max())
        # Rounding comes first, so that every multiple of an image poses the very same problem.
        unit = np.rint((channels - self._black) / self._span * _LEVELS).astype(np.float32) / _LEVELS
        coefficients = [basis.coefficients(channel) for channel in unit]
        chosen = [largest(values, n_wavelets) for values in coefficients]
        self._subspaces = [basis.subspace(indices) for indices in chosen]

        offsets = np.argwhere(mask) - np.array(mask.shape) // 2
        taps = np.ravel_multi_index(tuple(offsets.T), self._grid, mode="wrap")
        transform = SupportSpectrum(self._grid, taps, half=True)
        B = _SharedKernel(transform, len(unit))
        C = _SeparateImages([self._spectrum(subspace) for subspace in self._subspaces])
        spectra = scipy.fft.rfft2(unit, norm="ortho")
        self.problem = Problem(spectra.ravel() * np.sqrt(np.divide(B.multiplicity, unit[0].size)), B, C)

        guess = first_guess(spectra, mask, transform)
        self.start = guess.taps, _picked(coefficients, chosen)
        filtered = scipy.fft.irfft2(spectra * guess.inverse, self._grid, norm="ortho")
        self.landmark = _picked(map(basis.coefficients, filtered), chosen)

    def _spectrum(self, subspace: Operator) -> Operator:
        return ConjugateSpectrum(Spectrum(subspace, self._grid, self._grid, half=True))

    def kernel(self, h: Array) -> Array:
        """The kernel, in the mask's shape and with sum 1."""
        kernel = np.zeros(self._mask.shape)
        kernel[self._mask] = h / h.sum()
        return kernel

    def image(self, h: Array, m: Array) -> Array:
        """The channels that go with `kernel(h)`, on the input's scale."""
        pairs = zip(self._subspaces, np.split(m * h.sum(), len(self._subspaces)), strict=True)
        unit = np.array([subspace.forward(part, Counts()).reshape(self._grid) for subspace, part in pairs])
        image: Array = unit * self._span + self._black
        return image

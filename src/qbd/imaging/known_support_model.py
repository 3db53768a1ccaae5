"""The Problem of the paper's Section 5.5: real, matrix-free, and with one kernel for all channels."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from qbd._types import Array
from qbd.imaging.wavelets import largest_wavelets, wavelet_basis
from qbd.operators import ConjugateSpectrum, Counts, Operator, Spectrum, SupportSpectrum
from qbd.problem import Problem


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
        self.multiplicity = np.tile(np.asarray(one.multiplicity), n_channels)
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
        A uniform kernel, and the blurred image's own coefficients.
    """

    def __init__(self, channels: Array, mask: Array, n_wavelets: int, wavelet: object) -> None:
        self._mask, self._shape, grid = mask, channels.shape, channels.shape[1:]
        # Rounding comes first, so that every multiple of an image poses the very same problem.
        self._scale = float(max(channels.max(), -channels.min()))
        unit = (channels / self._scale).astype(np.float32)
        basis = wavelet_basis(grid, wavelet)
        self._subspaces, coefficients = zip(
            *(largest_wavelets(basis, channel.astype(np.float64), n_wavelets) for channel in unit), strict=True
        )
        offsets = np.argwhere(mask) - np.array(mask.shape) // 2
        taps = np.ravel_multi_index(tuple(offsets.T), grid, mode="wrap")
        B = _SharedKernel(SupportSpectrum(grid, taps, half=True), len(unit))
        C = _SeparateImages(
            [ConjugateSpectrum(Spectrum(subspace, grid, grid, half=True)) for subspace in self._subspaces]
        )
        y = scipy.fft.rfft2(unit, norm="forward").ravel() * np.sqrt(np.asarray(B.multiplicity))
        self.problem = Problem(y, B, C)
        self.start = np.full(len(taps), 1 / len(taps)), np.concatenate(coefficients)

    def kernel(self, h: Array) -> Array:
        """The kernel, in the mask's shape and with sum 1."""
        kernel = np.zeros(self._mask.shape)
        kernel[self._mask] = h / h.sum()
        return kernel

    def image(self, h: Array, m: Array) -> Array:
        """The channels that go with `kernel(h)`, on the input's scale."""
        pairs = zip(self._subspaces, np.split(m * h.sum(), len(self._subspaces)), strict=True)
        image = np.array([subspace.forward(part, Counts()) for subspace, part in pairs])
        return image.reshape(self._shape) * self._scale

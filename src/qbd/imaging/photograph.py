"""Deblurring of real photographs: unknown support, borders that do not wrap, noise of unknown size."""

import math

import numpy as np
import scipy.fft

from qbd._progress import progress_bar
from qbd._types import Array
from qbd.imaging.noise import noise_level
from qbd.imaging.pyramid import count_levels, estimate_kernel
from qbd.imaging.regions import telling_window, tiles
from qbd.imaging.restoration import restore

# No kernel explains a photograph exactly. The last stage takes the rest for noise of this share of the contrast.
_MODEL_ERROR = 0.005


def deblur_photograph(channels: Array, kernel: Array | int, progress: bool) -> tuple[Array, Array]:
    """The sharp channels and the kernel, which is given or has the given width. The image is not flat."""
    unit, offsets, contrast = _to_unit_contrast(channels)
    # An orthogonal change of colours to brightness and differences keeps white noise white.
    colours = scipy.fft.dct(np.eye(len(unit), dtype=np.float32), norm="ortho", axis=0)
    gain = math.sqrt(len(unit))
    unit = np.tensordot(colours / gain, unit, 1)

    kernel_shape = (kernel, kernel) if isinstance(kernel, int) else kernel.shape
    window = unit[0][telling_window(unit[0], max(kernel_shape))]
    noise = noise_level(window)
    parts = tiles(unit.shape[1:], kernel_shape)
    levels = count_levels(kernel) if isinstance(kernel, int) else 0
    sharp = np.empty_like(channels)
    with progress_bar(progress, levels + len(parts), "deblur") as advance:
        if isinstance(kernel, int):
            spread = _contrast(window)
            kernel = estimate_kernel(window / spread, kernel, noise / spread, advance).astype(np.float64)
            kernel /= kernel.sum()
        for tile in parts:
            restored = restore(unit[:, *tile.padded], kernel, math.hypot(noise, _MODEL_ERROR))
            restored = np.tensordot(colours.T * gain, restored[:, *tile.kept], 1)
            sharp[:, *tile.target] = offsets + contrast * restored.astype(np.float64)
            advance()
    return sharp, kernel


def _contrast(values: Array) -> float:
    """The range of `values` without outliers, unless nearly all are alike, as in a field of stars."""
    least, low, high, most = np.percentile(values, [0, 0.5, 99.5, 100]).tolist()
    return float(high - low if high - low > 1e-3 * (most - least) else most - least) or 1.0


def _to_unit_contrast(channels: Array) -> tuple[Array, Array, float]:
    """Single-precision channels that do not depend on the image's units, with the offsets and scale taken out."""
    offsets = channels.min(axis=(1, 2), keepdims=True).astype(np.float64)
    shifted = channels - offsets
    contrast = _contrast(shifted)
    shifted /= contrast
    return shifted.astype(np.float32), offsets, contrast

"""The blurs of the paper's Section 5.5, and its measure of error."""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from qbd._types import Array


def _trimmed(weights: Array) -> Array:
    """Cut a kernel that is symmetric about its centre down to its taps, and give it the sum 1."""
    rows, columns = np.nonzero(weights)
    box: Array = weights[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] / weights.sum()
    return box


def _offsets(radius: float) -> tuple[Array, Array]:
    """The coordinates of a square of pixels about the origin: x to the right, and y upwards."""
    steps = np.arange(-math.ceil(radius), math.ceil(radius) + 1)
    return steps[np.newaxis, :], -steps[:, np.newaxis]


def motion_kernel(length: float = 50, degrees: float = 45) -> Array:
    """MATLAB's ``fspecial('motion', length, degrees)``: one minus the distance to a segment, where that is positive.

    The defaults give the paper's kernel, of 109 taps.
    """
    half, angle = (length - 1) / 2, math.radians(degrees)
    x, y = _offsets(half + 1)
    along, across = x * math.cos(angle) + y * math.sin(angle), y * math.cos(angle) - x * math.sin(angle)
    weights = 1 - np.hypot(np.maximum(np.abs(along) - half, 0), across)
    return _trimmed(np.where(weights > 1e-12, weights, 0))


def sine_kernel(width: float = 48, amplitude: float = 14) -> Array:
    """One period of a sine, drawn as `motion_kernel` draws its segment.

    The paper gives only the number of taps, 153, which the defaults match.
    """
    x, y = _offsets(max(width / 2, amplitude) + 1)
    phase = np.linspace(-1, 1, 2001)[:, np.newaxis, np.newaxis]
    weights = 1 - np.hypot(x - phase * width / 2, y - amplitude * np.sin(np.pi * phase)).min(axis=0)
    return _trimmed(np.where(weights > 1e-12, weights, 0))


def gaussian_kernel(sigma: float = 4.88) -> Array:
    """A Gaussian of covariance σ² [[1, 0.8], [0.8, 1]], cut off at two standard deviations.

    The paper gives no σ and no cut-off, but 181 taps, which the default matches.
    """
    x, y = _offsets(2 * sigma)
    squared_distance = (x**2 - 1.6 * x * y + y**2) / (0.36 * sigma**2)
    return _trimmed(np.where(squared_distance <= 4, np.exp(-squared_distance / 2), 0))


def enlarged(mask: Array, pixels: int) -> Array:
    """A centred mask, grown by `pixels` steps up, down, left and right."""
    return np.asarray(scipy.ndimage.binary_dilation(np.pad(mask, pixels), iterations=pixels)) if pixels else mask


def blur(image: Array, kernel: Array) -> Array:
    """The circular convolution of the last two axes of `image` with a centred kernel."""
    grid = image.shape[-2:]
    shifted: Array = scipy.fft.irfft2(scipy.fft.rfft2(image) * scipy.fft.rfft2(kernel, grid), grid)
    return np.roll(shifted, [-(size // 2) for size in kernel.shape], (-2, -1))


def relerr(sharp: Array, blurred: Array, restored: Array) -> float:
    """The paper's relative error, which first gives `restored` the norm of `blurred`."""
    rescaled = restored * (np.linalg.norm(blurred) / np.linalg.norm(restored))
    return float(np.linalg.norm(sharp - rescaled) / np.linalg.norm(sharp))

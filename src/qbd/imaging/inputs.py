"""Checks of what `deblur` is given."""

import numpy as np

from qbd._types import Array
from qbd._validation import integer, numeric_array

# A kernel whose sum is below this share of its absolute sum is a derivative filter, up to rounding.
_LEAST_KERNEL_SUM = 1e-6


def _finite_real(value: object, name: str, advice: str) -> Array:
    array = numeric_array(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex; pass its real part or modulus, or use qbd.deconvolve")
    bad = array.size - np.count_nonzero(np.isfinite(array))
    if bad:
        raise ValueError(f"{name} has NaN or infinity in {bad} of its {array.size} values; {advice}")
    return array


def as_channels(image: object, channel_axis: int | None) -> Array:
    """The image as floats of shape (channels, rows, columns). It may be a view of the user's array."""
    array = _finite_real(image, "image", "fill them in from their neighbours, or crop them away")
    if array.ndim not in (2, 3):
        raise ValueError(
            f"image has shape {array.shape}; pass a 2-D array, or a 3-D one with channel_axis. "
            "For other signals, use qbd.deconvolve"
        )
    if channel_axis is None:
        if array.ndim == 3:
            shortest = int(np.argmin(array.shape))
            raise ValueError(
                f"image has shape {array.shape}, which may be colour or a stack; pass channel_axis="
                f"{-1 if shortest == 2 else shortest} if that axis holds colours, or deblur one slice at a time"
            )
        return array[np.newaxis]
    if array.ndim == 2:
        raise ValueError(f"channel_axis is given, but image has shape {array.shape}; leave it out for grey")
    if integer(channel_axis, "channel_axis", -3) > 2:
        raise ValueError(f"channel_axis must be from -3 to 2, not {channel_axis}")
    return np.moveaxis(array, channel_axis, 0)


def kernel_width(kernel_size: int | None, shape: tuple[int, ...]) -> int:
    """The odd width of the kernel to estimate in an image of `shape`."""
    side = min(shape)
    if kernel_size is None:
        return min(max(41, side // 20), 65, side // 4) | 1
    if integer(kernel_size, "kernel_size", 1) > side:
        raise ValueError(
            f"kernel_size={kernel_size} is wider than the image, whose rows and columns are {shape}; "
            f"pass at most {side}, or leave it out"
        )
    return min(int(kernel_size) | 1, (side - 1) | 1)


def unit_kernel(kernel: object, shape: tuple[int, ...]) -> Array:
    """A given kernel, scaled to sum to 1."""
    taps = _finite_real(kernel, "kernel", "set them to zero").astype(np.float64)
    if taps.ndim != 2:
        raise ValueError(
            f"kernel has shape {taps.shape}; pass one 2-D array for all channels, "
            "or kernel_size if only its width is known"
        )
    if taps.shape[0] > shape[0] or taps.shape[1] > shape[1]:
        raise ValueError(
            f"kernel has shape {taps.shape}, wider than the image, whose rows and columns are {shape}; "
            "crop the kernel about its centre"
        )
    taps /= np.abs(taps).max() or 1
    if abs(taps.sum()) <= _LEAST_KERNEL_SUM * np.abs(taps).sum():
        raise ValueError("kernel sums to 0, so it is not a blur; pass a kernel with a positive sum")
    taps /= taps.sum()
    return taps

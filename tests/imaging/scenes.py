"""Photographs, shakes and scores for the tests of deblurring."""

import itertools

import numpy as np
import skimage.data
from scipy import ndimage
from scipy.signal import convolve


def scene(colour=False):
    """The astronaut's head and shoulders, 128 × 128 and in 0..1."""
    pixels = skimage.data.astronaut()[:256, 96:352].reshape(128, 2, 128, 2, 3).mean(axis=(1, 3)) / 255
    return pixels if colour else pixels.mean(axis=2)


def shake():
    """A hook of 9 × 9, which no flip or transpose leaves alone."""
    path = np.linspace(0, 1, 200)
    taps, *_ = np.histogram2d(1.5 + 6 * path**3, 1.5 + 6 * np.sin(2.2 * path), 9, [(0, 9), (0, 9)])
    taps = ndimage.gaussian_filter(taps, 0.4)
    return taps / taps.sum()


def photograph(sharp, kernel, noise=0.002):
    """The part of `sharp` that is in view, and its blurred picture, into which the scene beyond the border spills."""
    blurred = convolve(sharp, kernel.reshape(kernel.shape + (1,) * (sharp.ndim - 2)), "valid")
    top, left = ((size - 1) // 2 for size in kernel.shape)
    view = sharp[top : top + blurred.shape[0], left : left + blurred.shape[1]]
    return view, blurred + noise * np.random.default_rng(0).standard_normal(blurred.shape)


def distance(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


def aligned_distance(image, reference):
    """The distance at the best shift in half pixels, as a blind method cannot know where the kernel's origin was."""
    inside = np.s_[6:-6, 6:-6]
    return min(
        distance(ndimage.shift(image, shift + (0,) * (image.ndim - 2), order=1)[inside], reference[inside])
        for shift in itertools.product(np.arange(-2, 2.1, 0.5), repeat=2)
    )

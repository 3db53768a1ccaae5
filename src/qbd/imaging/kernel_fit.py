"""Non-negative least-squares fits of a kernel."""

import math

import numpy as np
from scipy import ndimage

from qbd._types import Array
from qbd.imaging.canvas import Canvas, Grid
from qbd.imaging.edges import cartoon_and_target

_WHITENING = -0.3
_STRAY_TAP_COST = 0.002
_NEAR = 0.05
_RIDGE = 0.015
_STEPS = 40
# Thinning tries Gaussians of these widths in pixels, and may change the kernel by this share of its norm.
_SOFTNESS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_THINNING_MISFIT = 0.04


def non_negative_fit(autocorrelation: Array, correlation: Array, start: Array, steps: int) -> Array:
    """Minimise ½ k·(autocorrelation ∗ k) − correlation·k over k ≥ 0, by accelerated projected gradients.

    The normal matrix is Toeplitz, so a step costs transforms of twice the kernel's width, whatever the image's.
    """
    width = len(start)
    grid = Grid(autocorrelation.shape)
    normal = grid.transfer(autocorrelation).real
    step = 1 / float(np.abs(normal).max())
    kernel, momentum = start.astype(np.float32), 1.0
    ahead = np.zeros(grid.shape, np.float32)
    ahead[:width, :width] = kernel
    for _ in range(steps):
        slope = grid.image(grid.spectrum(ahead) * normal)[:width, :width] - correlation
        previous, kernel = kernel, np.maximum(ahead[:width, :width] - step * slope, 0)
        inertia, momentum = momentum - 1, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        ahead[:width, :width] = kernel + inertia / momentum * (kernel - previous)
    return kernel


def fit_to_edges(canvas: Canvas, edges: Array, kernel: Array) -> Array:
    """The kernel that best blurs the cartoon whose gradient is `edges` into the photograph, starting from `kernel`."""
    width = len(kernel)
    cartoon, target = cartoon_and_target(canvas, edges, kernel)
    # What the cartoon leaves out is mostly smooth shading, so low frequencies count for less.
    weighted = cartoon.conj() * (canvas.laplacian * (canvas.laplacian + 0.02) ** _WHITENING)
    autocorrelation = canvas.central_taps(weighted * cartoon, 2 * width - 1)
    if autocorrelation[width - 1, width - 1] <= 0:
        return kernel
    autocorrelation[width - 1, width - 1] *= 1 + _RIDGE
    correlation = canvas.central_taps(weighted * target, width)
    # Shake is a connected path, so a tap far from the present ones must earn its place.
    nearby = ndimage.gaussian_filter(kernel, 1.0, mode="constant")
    correlation -= (
        _STRAY_TAP_COST * autocorrelation[width - 1, width - 1] / (1 + (nearby / (_NEAR * nearby.max())) ** 2)
    )
    fitted = non_negative_fit(autocorrelation, correlation, kernel, _STEPS)
    return fitted if fitted.any() else kernel


def thinned(kernel: Array) -> Array:
    """Take out of `kernel` the widest small Gaussian that leaves it non-negative.

    The edges of a scene are softer than steps, and a fit to steps puts that softness into the kernel.
    """
    width, best = len(kernel), kernel
    grid = Grid((2 * width + 4, 2 * width + 4))
    transfer = grid.transfer(kernel)
    for softness in _SOFTNESS:
        gaussian = np.exp(-(softness**2) / 2 * grid.laplacian).astype(np.complex64)
        autocorrelation = grid.central_taps(gaussian**2, 2 * width - 1)
        thin = non_negative_fit(autocorrelation, grid.central_taps(gaussian * transfer, width), best, _STEPS)
        misfit = grid.central_taps(gaussian * grid.transfer(thin), width) - kernel
        if np.linalg.norm(misfit) > _THINNING_MISFIT * np.linalg.norm(kernel):
            break
        best = thin
    return np.asarray(best / best.sum())

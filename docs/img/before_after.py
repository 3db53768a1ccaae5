"""Make before_after.jpg: python docs/img/before_after.py

The photograph is NASA's portrait of Eileen Collins, in the public domain, as shipped with scikit-image. The shake and
the noise are simulated. `deblur` is given the blurred pixels alone. The insets are the true and the found kernel.
"""

from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image
from scipy import ndimage

import qbd

WIDTH = 27


def shake():
    time = np.linspace(0, 1, 2000)
    down, across = 9 * np.sin(4.4 * time + 0.6) * time, 19 * time**1.5 + 2 * np.sin(7 * time)
    edges = np.arange(WIDTH + 1) - WIDTH / 2
    taps = ndimage.gaussian_filter(np.histogram2d(down - down.mean(), across - across.mean(), edges)[0], 0.5)
    return taps / taps.sum()


def with_inset(image, kernel):
    inset = np.kron(np.sqrt(kernel / kernel.max()), np.full((3, 3), 255))
    shown = image.clip(0, 255).round().astype(np.uint8)
    shown[-len(inset) :, : len(inset)] = inset[..., None]
    return shown


kernel = shake()
blurred = ndimage.convolve(skimage.data.astronaut().astype(float), kernel[..., None])[16:376, 24:444]
blurred = (blurred + np.random.default_rng(0).standard_normal(blurred.shape)).clip(0, 255).round()
out = qbd.deblur(blurred, kernel_size=WIDTH, channel_axis=-1)
gap = np.full((len(blurred), 8, 3), 255, np.uint8)
both = np.hstack([with_inset(blurred, kernel), gap, with_inset(out.image, out.kernel)])
Image.fromarray(both).save(Path(__file__).with_suffix(".jpg"), quality=88)

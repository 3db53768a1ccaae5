"""The paper's Section 5.5 at its full size, against bare transforms of the same image in the same run."""

import time
import timeit
import tracemalloc

import numpy as np
import scipy.fft
from skimage import data
from threadpoolctl import threadpool_limits

from qbd.experiments.image_kernels import blur, motion_kernel, relerr
from qbd.imaging import deblur


def test_eighty_steps_on_a_megapixel(benchmark):
    sharp, kernel = data.retina()[200:1224, 200:1224].mean(axis=2), motion_kernel()
    blurred = blur(sharp, kernel)

    def run(steps):
        return deblur(blurred, support=kernel > 0, n_wavelets=20000, method="robb", max_iter=steps)

    def transforms():
        return timeit.repeat(lambda: scipy.fft.rfft2(blurred, workers=1), timer=time.process_time, number=1, repeat=25)

    with threadpool_limits(1):
        before = transforms()
        began = time.process_time()
        out = benchmark.pedantic(run, (80,))
        ratio = (time.process_time() - began) / np.median(before + transforms())

    # Every step holds the same arrays, so a few steps show the peak.
    tracemalloc.start()
    run(5)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()

    benchmark.extra_info.update(rfft2_calls=round(ratio), peak_megabytes=round(megabytes))
    print(f"\nas long as {ratio:.0f} calls of rfft2, with {megabytes:.0f} MB of arrays at the peak")
    assert relerr(sharp, blurred, out.image) < relerr(sharp, blurred, blurred)
    assert ratio <= 500
    assert megabytes < 500

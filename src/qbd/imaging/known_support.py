"""The paper's Section 5.5: deblurring when the kernel's support is known and the borders wrap."""

import numpy as np

from qbd._types import Array
from qbd._validation import integer, numeric_array
from qbd.imaging.known_support_model import KnownSupportModel
from qbd.problem import Parameters
from qbd.solvers import Result, solve

# The paper's 20000 of 1024².
_SHARE_OF_WAVELETS = 20000 / 1024**2


def deblur_known_support(
    channels: Array,
    support: object,
    *,
    n_wavelets: int | None = None,
    wavelet: str | None = None,
    method: str | None = None,
    max_iter: int | None = None,
    progress: bool = False,
) -> tuple[Array, Array, Result]:
    """Return the sharp channels, the kernel and the solver's Result."""
    mask = numeric_array(support, "support") != 0
    count = (
        max(1, round(_SHARE_OF_WAVELETS * channels[0].size))
        if n_wavelets is None
        else integer(n_wavelets, "n_wavelets", 1)
    )
    model = KnownSupportModel(channels, mask, count, "haar" if wavelet is None else wavelet)
    result = solve(
        model.problem,
        "robb" if method is None else method,
        model.start,
        max_iter=80 if max_iter is None else max_iter,
        progress=progress,
        parameters=Parameters.unpenalised(),
    )
    return model.image(result.h, result.m), model.kernel(result.h), result

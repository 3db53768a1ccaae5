"""The noise level of a blurred image."""

import numpy as np

from qbd._types import Array

# The median of |x| for a standard normal x.
_NORMAL_MEDIAN = 0.6745


def noise_level(grey: Array) -> float:
    """The standard deviation of white noise, from the finest diagonal detail, where blur leaves little else."""
    detail = np.abs(np.diff(np.diff(grey, 2, axis=0), 2, axis=1)) / 6
    # Clipped and padded areas have no noise to measure.
    detail = detail[detail > 1e-6]
    return float(np.median(detail)) / _NORMAL_MEDIAN if detail.size else 0.0

"""A standard deviation that outliers do not move."""

from statistics import NormalDist

import numpy as np

from wavedenoise.array_types import Array

_MEDIAN_MAGNITUDE = NormalDist().inv_cdf(0.75)
"""The median magnitude of a Gaussian of σ 1, which is 0.6745."""


def robust_sigma(values: Array) -> float:
    """Estimate the σ of values whose mean is zero from their median magnitude."""
    return float(np.median(np.abs(values))) / _MEDIAN_MAGNITUDE

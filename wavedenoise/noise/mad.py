"""The classical estimate of white noise (Donoho and Johnstone 1994, section 4.2)."""

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.robust import robust_sigma

_ROOT_3 = np.sqrt(3)
_HIGH_PASS = np.array([1 - _ROOT_3, _ROOT_3 - 3, 3 + _ROOT_3, -1 - _ROOT_3]) / np.sqrt(32)
"""Daubechies' four taps, which scikit-image's `estimate_sigma` uses too."""


def mad_sigma(blocks: Array) -> float:
    """Estimate σ from the median magnitude of the finest diagonal wavelet coefficients.

    `blocks` is (blocks, rows, columns). Coefficients that touch NaN or a flat area are left out.
    """
    details = blocks
    for axis in (1, 2):
        windows = np.lib.stride_tricks.sliding_window_view(details, len(_HIGH_PASS), axis)
        # Less its first sample, so that a flat window gives exactly zero.
        details = (windows - windows[..., :1]) @ _HIGH_PASS
    details = details[np.isfinite(details) & (details != 0)]
    return robust_sigma(details) if details.size else 0.0

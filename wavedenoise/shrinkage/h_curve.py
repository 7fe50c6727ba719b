"""The H-curve threshold of Bacchelli and Papi 2004, section 5."""

import numpy as np

from wavedenoise.shrinkage.rules import Rule
from wavedenoise.shrinkage.sampling import ChannelSample


def h_curve_corner(rule: Rule, sample: ChannelSample) -> float:
    """The threshold at which log ‖result‖₁ against log ‖residual‖² curves most (Eqs. 26 to 29 and 36)."""
    values = np.abs(np.concatenate([band.values for band in sample.coefficients]))
    if not values.size:
        return 0.0
    thresholds = np.median(values) * 2.0 ** np.arange(-2, 4, 1 / 8)
    kept = [rule.shrink(values, threshold) for threshold in thresholds]
    residual = np.log([np.square(values - result).sum() for result in kept])
    size = np.log([result.sum() + 1e-9 for result in kept])
    dx, dy = np.gradient(residual), np.gradient(size)
    curvature = (dx * np.gradient(dy) - np.gradient(dx) * dy) / (dx**2 + dy**2 + 1e-30) ** 1.5
    return float(thresholds[curvature.argmin()])

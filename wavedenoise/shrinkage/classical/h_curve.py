"""The H-curve threshold of Bacchelli and Papi 2004, section 5.

As the threshold rises, the residual's energy grows and the sum of the kept coefficients' sizes falls (Eqs. 28
and 29). The threshold is where one, plotted against the other on logarithmic axes, bends most (Eq. 36).
"""

from collections import Counter

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.classical.sampling import ChannelSample
from wavedenoise.shrinkage.rules import Rule

_STEPS = 2.0 ** np.arange(-1.5, 3, 1 / 64)
"""The thresholds tried, in medians of the coefficients' sizes, so that no noise level is needed."""
_GAP = 6
"""The steps on each side of a finite difference. Fewer would show the kinks that single coefficients make."""


def h_curve_corner(rule: Rule, sample: ChannelSample) -> float:
    """Find the corner by a scan, which unlike the paper's golden section cannot stop at a lesser corner."""
    subbands = [subband for subband in sample.coefficients if subband.values.size]
    if not subbands:
        return 0.0
    # Each subband counts by its share of an orthonormal basis, however redundant it is or thinly sampled.
    in_level = Counter(subband.subband.level for subband in subbands)
    shares = [
        3 / 4**subband.subband.level / in_level[subband.subband.level] / subband.values.size
        for subband in subbands
    ]
    weights = np.repeat(shares, [subband.values.size for subband in subbands])
    octaves = np.log2(np.abs(np.concatenate([subband.values for subband in subbands])), dtype=float)
    mass, edges = np.histogram(octaves, 2048, weights=weights)
    sizes = 2 ** ((edges[1:] + edges[:-1]) / 2)
    thresholds = sizes[np.searchsorted(mass.cumsum(), mass.sum() / 2)] * _STEPS

    kept = np.array([rule.shrink(sizes, threshold) for threshold in thresholds])
    floor = 1e-12 * (sizes @ mass)
    residual = np.log(np.square(sizes - kept) @ mass + floor**2)
    size = np.log(kept @ mass + _approximation(sample, max(in_level)) + floor)
    return float(thresholds[2 * _GAP + _curvature(residual, size).argmin()])


def _approximation(sample: ChannelSample, levels: int) -> float:
    """Return the approximation's part of the sum of sizes, per pixel. Including it best matches the paper."""
    statistics = sample.statistics
    if statistics.peak is None or levels == 1:
        # The logarithm of speckle has no black, and a transform without levels no coarse approximation.
        return 0.0
    planes = [window[sample.channel] for window in statistics.samples]
    mean = np.concatenate([plane[np.isfinite(plane)] for plane in planes]).mean(dtype=float)
    brightness = abs(mean - (0 if sample.channel else statistics.black))
    return float(brightness / statistics.noise[sample.channel].sigma / 2**levels)


def _curvature(x: Array, y: Array) -> Array:
    """Return a curve's curvature at all its points but `2 * _GAP` at each end."""

    def change(values: Array) -> Array:
        return np.asarray(values[2 * _GAP :] - values[: -2 * _GAP])

    dx, dy = change(x), change(y)
    ddx, ddy, dx, dy = change(dx), change(dy), dx[_GAP:-_GAP], dy[_GAP:-_GAP]
    return np.asarray((dx * ddy - ddx * dy) / (dx**2 + dy**2 + 1e-12) ** 1.5)

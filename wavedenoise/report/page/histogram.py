"""The distribution of what was removed, beside the one that pure noise would have."""

import math
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array

_BINS = 48
_CURVE_POINTS = 97


@dataclass(frozen=True, slots=True)
class Histogram:
    edges: Array
    density: Array
    """Relative to the number of all values, including those outside the edges."""
    expected: Array | None = None
    """The density of pure noise, at evenly spaced points from the first edge to the last."""
    law: str = ""
    """The name of that distribution."""


def ratio_histogram(ratios: Array, looks: float | None) -> Histogram:
    """Bin input / output. Pure speckle of L looks has a gamma distribution of shape L and mean 1."""
    std = looks**-0.5 if looks else float(ratios.std()) or 1.0
    edges = np.linspace(max(0.0, 1 - 4 * std), 1 + 4 * std, _BINS + 1)
    if not looks:
        return Histogram(edges, _density(ratios, edges))
    x = np.maximum(np.linspace(edges[0], edges[-1], _CURVE_POINTS), (edges[1] - edges[0]) / 4)
    gamma = np.exp(looks * math.log(looks) - math.lgamma(looks) + (looks - 1) * np.log(x) - looks * x)
    return Histogram(edges, _density(ratios, edges), gamma, f"Gamma, {looks:.3g} looks")


def residual_histogram(residuals: Array, sigma: float | None) -> Histogram:
    """Bin input − output. Pure noise has a Gaussian distribution."""
    reach = 4 * max(sigma or 0.0, float(np.sqrt(np.mean(np.square(residuals, dtype=np.float64))))) or 1.0
    edges = np.linspace(-reach, reach, _BINS + 1)
    if np.array_equal(residuals, np.rint(residuals)):
        # Each bin holds equally many whole numbers, or the bars would make a comb.
        width = math.ceil(2 * reach / _BINS)
        each_side = math.ceil(reach / width)
        edges = np.arange(-each_side, each_side + 2) * float(width) - width // 2 - 0.5
    if not sigma:
        return Histogram(edges, _density(residuals, edges))
    x = np.linspace(edges[0], edges[-1], _CURVE_POINTS) / sigma
    normal = np.exp(-(x**2) / 2) / (sigma * math.sqrt(2 * math.pi))
    return Histogram(edges, _density(residuals, edges), normal, f"Gaussian, sigma {sigma:.3g}")


def _density(values: Array, edges: Array) -> Array:
    return np.asarray(np.histogram(values, edges)[0] / (values.size * np.diff(edges)))

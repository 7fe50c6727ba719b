"""All that is known of a picture's noise: a spectrum a channel, and how it grows with brightness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.noise.blocks import spectrum_from_bins
from wavedenoise.noise.spectrum import Spectrum
from wavedenoise.shrinkage.protocol import BrightnessCurve

_QUANTILES = (0, 0.1, 0.3, 0.55, 0.8, 1)
LEVELS = len(_QUANTILES)
"""Brightness levels at which the noise is measured."""


@dataclass(frozen=True)
class NoiseProfile:
    spectra: tuple[Spectrum, ...]
    """Averaged over the picture."""
    curve: BrightnessCurve | None = None
    """None if the noise is the same at every brightness."""

    @classmethod
    def white(cls, sigma: float, channels: int) -> NoiseProfile:
        return cls((Spectrum.white(sigma),) * channels)

    @classmethod
    def from_bins(cls, energy: Array, levels: Array, variance: Array) -> NoiseProfile:
        """From (channels, BINS, BINS) energies, and the relative variance at each brightness level."""
        return cls(
            tuple(spectrum_from_bins(channel) for channel in energy), _extended_curve(levels, variance)
        )

    @property
    def sigma(self) -> float:
        """The deviation of a sample, over all channels."""
        return float(np.sqrt(np.mean([spectrum.sigma**2 for spectrum in self.spectra])))

    def scaled(self, factor: float) -> NoiseProfile:
        return NoiseProfile(tuple(spectrum.scaled(factor) for spectrum in self.spectra), self.curve)


def level_weights(brightness: Array) -> Array:
    """(LEVELS, blocks): each level's average over the blocks near it in brightness. Rows sum to 1."""
    knots = np.quantile(brightness, _QUANTILES)
    weights = np.stack([np.interp(brightness, knots, unit) for unit in np.eye(LEVELS)]) + 1e-6
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _extended_curve(levels: Array, variance: Array) -> BrightnessCurve | None:
    """Continued past both ends as shot noise is, since small details are darker and brighter than blocks."""
    span = levels[-1] - levels[0]
    if np.any(np.diff(levels) <= 0) or np.ptp(np.log(variance)) < 0.2:
        return None
    rise = max((variance[-1] - variance[-3]) / (levels[-1] - levels[-3]), 0) * span
    fall = max((variance[2] - variance[0]) / (levels[2] - levels[0]), 0) * span / 10
    return BrightnessCurve(
        np.array([levels[0] - span / 10, *levels, levels[-1] + span]),
        np.array(
            [max(variance[0] - fall, variance[0] / 2), *variance, variance[-1] + min(rise, 2 * variance[-1])]
        ),
    )

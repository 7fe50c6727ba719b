"""Method noise: what denoising took away, as a picture and as figures over every pixel."""

import math
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask, SarScale
from wavedenoise.kernels.jit import kernel
from wavedenoise.metrics.names import Metrics
from wavedenoise.metrics.sums import Sums, decibels, quotient
from wavedenoise.sar.radiometry import to_intensity
from wavedenoise.source import Denoised

_PIXELS_AT_ONCE = 1 << 16
"""This is few enough for their intensities to stay in cache."""


def intensity(values: Array, speckle: SarScale | None) -> Array:
    """Convert to intensity as floats. Without speckle, the values already count as intensities."""
    return to_intensity(values, speckle or "intensity")


@dataclass(frozen=True)
class Removed(Sums):
    """Sums over pixels: of ratios for speckle, or else of residuals. A departure is a ratio minus 1."""

    before: float = 0.0
    after: float = 0.0
    ratios: float = 0.0
    departure: float = 0.0
    squared_departure: float = 0.0
    residuals: float = 0.0
    squared_residual: float = 0.0

    def metrics(self) -> Metrics:
        mean_square = quotient(self.squared_residual, self.residuals)
        ratio_mean = ratio_enl = None
        if self.ratios and math.isfinite(self.squared_departure):
            departure = self.departure / self.ratios
            ratio_mean = 1 + departure
            ratio_enl = quotient(ratio_mean**2, max(0, self.squared_departure / self.ratios - departure**2))
        return {
            "ratio_mean": ratio_mean,
            "ratio_enl": ratio_enl,
            "bias_db": decibels(self.after, self.before) if self.before > 0 else None,
            "residual_rms": None if mean_square is None else math.sqrt(mean_square),
        }


def method_noise(tile: Denoised, speckle: SarScale | None) -> Floats:
    """Return input / output intensity for speckle, or else input − output, with NaN where undefined."""
    before, after = intensity(tile.before, speckle), intensity(tile.after, speckle)
    with np.errstate(all="ignore"):
        noise = (before / after if speckle else before - after).astype(np.float32, copy=False)
        if speckle:
            noise[~(after > 0)] = np.nan
    if tile.valid is not None:
        noise[~tile.valid] = np.nan
    return noise


def measure_removed(tile: Denoised, speckle: SarScale | None) -> Removed:
    totals = np.zeros(5)
    rows = max(1, _PIXELS_AT_ONCE // tile.window.width)
    for channel in range(len(tile.before)):
        for top in range(0, tile.window.height, rows):
            band = channel, slice(top, top + rows)
            before, after = intensity(tile.before[band], speckle), intensity(tile.after[band], speckle)
            dtype = np.promote_types(before.dtype, after.dtype)
            valid = np.ones(before.size, bool) if tile.valid is None else tile.valid[band].flatten()
            _accumulate(_line(before, dtype), _line(after, dtype), valid, speckle is not None, totals)
    level_before, level_after, count, total, squares = totals.tolist()
    if speckle:
        return Removed(level_before, level_after, ratios=count, departure=total, squared_departure=squares)
    return Removed(level_before, level_after, residuals=count, squared_residual=squares)


def _line(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Flatten to a contiguous, writable array, so that the kernel is compiled for one signature only."""
    return np.require(values, dtype, ["C", "W", "A"]).reshape(-1)


@kernel
def _accumulate(before: Array, after: Array, valid: Mask, relative: bool, totals: Array) -> None:
    level_before = level_after = count = total = squares = 0.0
    for i in range(before.size):
        old = np.float64(before[i]) if valid[i] else 0.0
        new = np.float64(after[i]) if valid[i] else 0.0
        counted = new > 0 if relative else valid[i]
        change = (old - new) / new if relative else old - new
        change = change if counted else 0.0
        level_before += old
        level_after += new
        count += 1.0 if counted else 0.0
        total += change
        squares += change * change
    totals[0] += level_before
    totals[1] += level_after
    totals[2] += count
    totals[3] += total
    totals[4] += squares

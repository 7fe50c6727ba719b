"""What a picture's values give away: that it is speckled, and on which scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.arrays import Array, SarScale
from wavedenoise.errors import InputError

_FEWEST_BLOCKS = 8
_MOST_BLOCKS = 200
_FEW_VALUES = 20


@dataclass(frozen=True)
class _Moments:
    """Of each whole block of one channel."""

    mean: Array
    deviation: Array
    skew: Array
    roughness: Array
    """Neighbours' mean squared difference over the variance: 2 for white noise, near 0 for a picture."""

    @classmethod
    def of(cls, blocks: Array) -> _Moments | None:
        blocks = blocks[:: len(blocks) // _MOST_BLOCKS + 1].astype(float)
        with np.errstate(all="ignore"):
            mean = blocks.mean(axis=(1, 2))
            centred = blocks - mean[:, None, None]
            squares = centred * centred
            variance = squares.mean(axis=(1, 2))
            skew = (squares * centred).mean(axis=(1, 2)) / variance**1.5
            roughness = np.square(np.diff(blocks, axis=2)).mean(axis=(1, 2)) / variance
        usable = np.isfinite(skew)
        if np.count_nonzero(usable) < _FEWEST_BLOCKS:
            return None
        return cls(mean[usable], np.sqrt(variance[usable]), skew[usable], roughness[usable])


def likely_speckle(blocks: Array) -> str | None:
    """For blocks of stored samples: the `--sar` values that they look like, if any."""
    moments = _Moments.of(blocks)
    if moments is None or np.median(moments.roughness) < 0.35:
        return None
    skew, level = np.median(moments.skew), np.median(moments.mean)
    if -45 < level < 0 and 0.7 < np.median(moments.deviation) < 6.5 and np.quantile(moments.mean, 0.9) < 5:
        return "db" if skew < 0.3 and level < -np.median(moments.deviation) else None
    if moments.mean.min() <= 0 or skew < 0.15 or _are_few_counts(blocks):
        return None
    low, middle, high = np.quantile(moments.deviation / moments.mean, [0.1, 0.3, 0.5])
    # Speckle's deviation is the same share of the mean everywhere; a photo's varies widely.
    return "intensity or amplitude" if 0.12 < middle < 1.3 and high < 1.35 * low else None


def _are_few_counts(blocks: Array) -> bool:
    """A few photons times a gain are as skewed as speckle, but take only a few values."""
    return len(np.unique(blocks[:: len(blocks) // _FEWEST_BLOCKS + 1])) <= _FEW_VALUES


def check_scale(blocks: Array, scale: SarScale, integers: bool) -> None:
    """Refuse a scale that the stored values rule out."""
    values = blocks[np.isfinite(blocks)]
    if values.size == 0:
        return
    low, middle, high = np.quantile(values[:: values.size // 20_000 + 1].astype(float), [0.001, 0.5, 0.99])
    if scale != "db":
        if middle < 0 and -middle > 0.1 * (high - low):
            raise InputError(
                f"most values are negative (median {middle:.3g}): this looks like dB, so use --sar db"
            )
        return
    moments = _Moments.of(blocks)
    if high > 200 or (low >= 0 and moments is not None and np.median(moments.skew) > 0.15 and middle < 20):
        likely = "amplitude" if integers else "intensity (or amplitude)"
        raise InputError(f"values from {low:.3g} to {high:.3g} do not look like dB: try --sar {likely}")


def check_looks(log_blocks: Array, scale: SarScale, looks: float) -> None:
    """Refuse the mix-up of intensity and amplitude where single-look speckle gives it away.

    The log of single-look speckle has a skew of -1.14 at any power; its deviation is 1.28 only for intensity.
    """
    moments = _Moments.of(log_blocks)
    if moments is None or scale == "db":
        return
    if scale == "amplitude" and looks < 0.55 and np.median(moments.skew) < -0.7:
        raise InputError(
            f"as amplitude this has {looks:.2f} looks, and none has under 1: "
            "it looks like intensity, so use --sar intensity"
        )
    if scale == "intensity" and 2.4 < looks < 3.4 and np.median(moments.skew) < -0.88:
        raise InputError(
            "this looks like single-look amplitude, so use --sar amplitude; --looks overrides this check"
        )

"""Tells from a picture's values whether it is speckled, and whether the given scale can be right."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wavedenoise.array_types import Array, SarScale
from wavedenoise.errors import InputError
from wavedenoise.messages import Message, Option

_FEWEST_BLOCKS = 8
_MOST_BLOCKS = 200
_FEW_VALUES = 20

# Skew, of a block's values. Speckle of L looks has 2/√L as intensity, and about a third of that as amplitude.
_LEAST_LINEAR_SKEW = 0.15
"""The skew of amplitude at 11 looks. Gaussian noise has none."""
_MOST_DB_SKEW = 0.3
"""Speckle in dB has a negative skew, which the scene's own texture may lift this far."""
_FEW_LOOKS_LOG_SKEW, _ONE_LOOK_LOG_SKEW = -0.7, -0.88
"""The log of speckle has a skew of -1.14 at one look, -0.78 at two and -0.62 at three."""

_LEAST_ROUGHNESS = 0.35
"""Roughness is 2 (1 - ρ) where neighbours correlate by ρ, so oversampled speckle passes up to ρ = 0.82."""
_DARKEST_DB, _BRIGHT_DB = -45, 5
"""Calibrated backscatter lies above any sensor's noise floor, and nine blocks in ten lie under the second."""
_DB_STD = 0.7, 6.5
"""Speckle in dB has a standard deviation of 0.7 at 40 looks and 5.6 at one, to which the scene adds."""
_RESAMPLED_DB_STD = 2.0
_VARIATION = 0.12, 1.3
"""The range of σ over mean: 0.12 for amplitude at 17 looks and 1 for intensity at one, plus the scene's."""
_EVEN_VARIATION = 1.35
"""The most by which the median block's variation exceeds that of the calmest tenth, in speckle."""
_FAINT_VARIATION, _MOST_FAINT_SKEW = 0.2, 3.0
"""Speckle of many looks is rough, with a skew of once or twice its variation, unlike a micrograph's grain."""
_LEAST_LOG_SKEW, _MOST_LOG_SKEW, _SAME_SKEW = -1.4, -0.1, 0.3
"""The range of the skew of speckle's log, and the most by which dark ground's exceeds bright ground's."""
_TELLING_RANGE, _MOST_FALL = 1.3, 0.2
"""Over that ratio of brightness, σ over mean may fall by that power of it. Shot noise has 0.5."""
_OVERSAMPLED = 1.55
"""The roughness at which neighbours correlate by 0.22."""
_NEGATIVE_SHARE = 0.1
"""Subtracting noise leaves negative powers, but no median this share of the values' range under zero."""
_OFTEN_NEGATIVE, _SYMMETRIC, _LONG_TAIL = 0.2, 0.8, 10
"""The limits of `_is_signed`. Noise of 15 looks, minus its mean, is 0.72 symmetric with a tail under 4."""
_MOST_DB, _UNCALIBRATED_DB = 200, 20
"""No value in dB exceeds the first. Uncalibrated ones are all positive, with a median above the second."""
_FEWEST_LOOKS = 0.55
"""Single-look intensity, squared as if it were amplitude, measures 0.42 looks. Speckle has at least 1."""
_AMPLITUDE_AS_INTENSITY_LOOKS = 2.4, 3.4
"""Single-look amplitude, taken for intensity, measures 2.9 looks."""
_DB, _INTENSITY, _AMPLITUDE = (Option("sar", scale) for scale in ("db", "intensity", "amplitude"))


@dataclass(frozen=True)
class _BlockMoments:
    """The moments of each whole block of one channel."""

    mean: Array
    std: Array
    skew: Array
    roughness: Array
    """Neighbours' mean squared difference over the variance: 2 for white noise, near 0 for a picture."""

    @classmethod
    def of(cls, blocks: Array) -> Self | None:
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


def likely_speckle(blocks: Array) -> Message | None:
    """Return the `sar` options that blocks of stored samples seem to need, if they look speckled."""
    moments = _BlockMoments.of(blocks)
    if moments is None or np.median(moments.roughness) < _LEAST_ROUGHNESS:
        return None
    skew, level, std = np.median(moments.skew), np.median(moments.mean), np.median(moments.std)
    has_db_level = _DARKEST_DB < level < 0 and np.quantile(moments.mean, 0.9) < _BRIGHT_DB
    if has_db_level and _DB_STD[0] < std < _DB_STD[1]:
        # Gaussian noise below zero has no skew. Nor has resampled speckle, but its neighbours correlate.
        is_resampled = skew < _MOST_DB_SKEW and std > _RESAMPLED_DB_STD and np.median(moments.roughness) < 1
        return Message(_DB) if (skew < _MOST_LOG_SKEW or is_resampled) and level < -std else None
    if moments.mean.min() <= 0 or skew < _LEAST_LINEAR_SKEW or _are_few_counts(blocks):
        return None
    # Speckle's standard deviation is the same share of the mean everywhere; a photo's varies widely.
    low, middle, high = np.quantile(moments.std / moments.mean, [0.1, 0.3, 0.5])
    is_speckle = _VARIATION[0] < middle < _VARIATION[1] and high < _EVEN_VARIATION * low
    if middle < _FAINT_VARIATION:
        is_speckle &= skew < _MOST_FAINT_SKEW * middle and np.median(moments.roughness) > 2 * _LEAST_ROUGHNESS
    return Message(_INTENSITY, " or ", _AMPLITUDE) if is_speckle and _is_multiplied(blocks) else None


def _is_multiplied(blocks: Array) -> bool:
    """Tell whether the noise multiplies the picture, so that its log is alike at every brightness.

    Shot noise is as skewed as speckle, but its variance grows as the mean, and not as the mean's square.
    """
    blocks = blocks[:: len(blocks) // (_MOST_BLOCKS - 1) + 1].astype(float)
    blocks = blocks[(blocks.mean(axis=(1, 2)) > 0) & (np.ptp(blocks, axis=(1, 2)) > 0)]
    means = blocks.mean(axis=(1, 2))
    logs = np.log(np.maximum(blocks, means[:, None, None] / 100))
    moments = _BlockMoments.of(logs)
    if moments is None or len(moments.skew) < len(logs):
        return False
    grain = np.median(np.abs(np.diff(np.diff(logs, axis=1), axis=2)), axis=(1, 2))
    tiers = np.array_split(np.argsort(means), 4)
    level, grain, skew = (
        np.array([np.median(each[tier]) for tier in tiers]) for each in (means, grain, moments.skew)
    )
    # A camera's offset can keep the grain even, but then the darker blocks have a floor and lose their skew.
    keeps_skew = skew[0] < _MOST_LOG_SKEW and skew[0] - skew[-1] < _SAME_SKEW
    if not (keeps_skew and np.median(skew) > _LEAST_LOG_SKEW):
        return False
    if level[-1] > _TELLING_RANGE * level[0]:
        return bool(grain[-1] > grain[0] * (level[0] / level[-1]) ** _MOST_FALL)
    # Even ground shows no such law. A radar oversamples its speckle both ways, and photons are independent.
    steps = max(np.median(np.var(np.diff(logs, axis=axis), axis=(1, 2)) / moments.std**2) for axis in (1, 2))
    return bool(steps < _OVERSAMPLED)


def _are_few_counts(blocks: Array) -> bool:
    """Tell whether these are a few photons times a gain, which are skewed too but take few values."""
    return len(np.unique(blocks[:: len(blocks) // _FEWEST_BLOCKS + 1])) <= _FEW_VALUES


def check_scale(blocks: Array, scale: SarScale, integers: bool) -> None:
    """Refuse a scale that the stored values rule out."""
    values = blocks[np.isfinite(blocks)]
    if values.size == 0:
        return
    low, middle, high = np.quantile(values[:: values.size // 20_000 + 1].astype(float), [0.001, 0.5, 0.99])
    if scale != "db":
        if middle < 0 and -middle > _NEGATIVE_SHARE * (high - low):
            cause = f"most of its values are negative (the median is {middle:.3g})"
            raise InputError(Message(cause, ", so it looks like dB: give ", _DB))
        if _is_signed(values):
            cause = (
                f"its values, from {low:.3g} to {high:.3g}, reach too far below zero, so they are no power"
            )
            others = ". Otherwise give an I band with its Q band, or a cross term with its whole matrix"
            raise InputError(Message(cause, ": if they are dB, give ", _DB, others))
        return
    moments = _BlockMoments.of(blocks)
    is_skewed = moments is not None and np.median(moments.skew) > _LEAST_LINEAR_SKEW
    if high > _MOST_DB or (low >= 0 and is_skewed and middle < _UNCALIBRATED_DB):
        likely = _AMPLITUDE if integers else Message(_INTENSITY, " or ", _AMPLITUDE)
        raise InputError(Message(f"values from {low:.3g} to {high:.3g} do not look like dB: try ", likely))


def _is_signed(values: Array) -> bool:
    """Tell whether values reach further below zero than subtracting thermal noise could take them."""
    depths = -values[values < 0]
    if len(depths) < _OFTEN_NEGATIVE * len(values):
        return False
    (low, high), (usual, deep) = np.quantile(values, [0.01, 0.99]), np.quantile(depths, [0.5, 0.995])
    return bool(-low > _SYMMETRIC * high or deep > _LONG_TAIL * usual)


def check_looks(log_blocks: Array, scale: SarScale, looks: float) -> None:
    """Refuse the mix-up of intensity and amplitude where single-look speckle gives it away.

    The log of single-look speckle has a skew of -1.14 at any power; its σ is 1.28 only for intensity.
    """
    moments = _BlockMoments.of(log_blocks)
    if moments is None or scale == "db":
        return
    skew, (fewest, most) = np.median(moments.skew), _AMPLITUDE_AS_INTENSITY_LOOKS
    if scale == "amplitude" and looks < _FEWEST_LOOKS and skew < _FEW_LOOKS_LOG_SKEW:
        cause = f"as amplitude it would have {looks:.2f} looks, but speckle has at least 1"
        raise InputError(Message(cause, ". It looks like intensity: give ", _INTENSITY))
    if scale == "intensity" and fewest < looks < most and skew < _ONE_LOOK_LOG_SKEW:
        override = Message(", or give ", Option("looks"), " if it really is intensity")
        raise InputError(Message("it looks like single-look amplitude: give ", _AMPLITUDE, override))

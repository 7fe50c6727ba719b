"""The thermal noise that was subtracted from a scene, and the value that fills it where it has no data.

Speckle multiplies signal and noise alike. So once a noise power N is subtracted, a block's spread is in
proportion to its level plus N, and the darkest samples are negative, or were raised to zero or just above.
"""

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.noise import gamma
from wavedenoise.noise.blocks import SIDE

_LOW, _HIGH = 0.7, 0.93
"""The quantiles that give a block's level and spread. Under two thirds of pure noise lie below its mean."""
_PIT, _PILE = 0.003, 0.1
"""Of a block's level: speckle seldom falls under the first, nor repeats one value under the second."""
_CLAMPED_SHARE = 0.04
_FEWEST_BLOCKS, _LEAST_SHARE = 3, 0.002
_DARKEST_SHARE, _LONG_TAIL = 0.015, 1.45
"""Of the blocks, and over the scene's usual ratio of the lower tail to the upper one."""
_SCATTERED = 40
"""Changes along a block's rows. The edge of a swath or of a hole makes 16 or 32."""
_CALM = 0.3
"""The quantile of spreads that is taken for flat ground."""
_BRIGHT = 3.0
"""Ground whose level is this many times the clamped blocks' spread shows the looks, whatever N is."""
_USUAL_LOOKS = 4.4
"""Those of a Sentinel-1 GRD, for a scene that has no such ground."""
_NEGLIGIBLE = 0.12
"""A floor that is under this share of the darkest ground's level is not worth adding."""
_MARGIN, _CLAMPED_MARGIN = 1.15, 0.85
"""Under negative powers, too small a floor leaves pits. Under clamped ones, it leaves the water smoother."""
_FAR = 10.0
"""A fill above the scene is at least this many times its brightest ground."""


def find_floor(intensity: Array) -> float:
    """From (blocks, SIDE, SIDE) with NaN in their gaps. 0 if nothing shows that one was subtracted."""
    gaps = np.isnan(intensity)
    # Where nodata is 0, the samples that were raised to 0 are gaps.
    whole = ~gaps.any(axis=(1, 2)) | _is_scattered(gaps)
    blocks = np.nan_to_num(intensity[whole], posinf=0).astype(float)
    blocks = blocks[_is_scattered(blocks == 0) | (blocks != 0).all(axis=(1, 2))]
    values = np.sort(blocks.reshape(-1, SIDE * SIDE), axis=1)
    low, high = (values[:, int(share * SIDE * SIDE)] for share in (_LOW, _HIGH))
    values, low, spread = (each[high > low] for each in (values, low, high - low))
    clamped = _clamped_shares(values, low) >= _CLAMPED_SHARE
    if np.count_nonzero(clamped) < max(_FEWEST_BLOCKS, _LEAST_SHARE * len(values)):
        clamped = _pitted(values, low)
    if not clamped.any():
        return 0.0
    dark = clamped & (low <= 2 * np.abs(np.median(low[clamped])) + np.median(spread[clamped]))
    level, width = float(np.median(low[dark])), float(np.median(spread[dark]))
    bright = low > level + _BRIGHT * width
    if np.count_nonzero(bright) >= max(4 * _FEWEST_BLOCKS, len(values) / 20):
        floor = _matching_floor(low, spread, dark, bright)
    else:
        floor = width / _relative_spread(_USUAL_LOOKS) - level
    if floor < _NEGLIGIBLE * level:
        return 0.0
    deepest = -float(np.quantile(values[dark, 0], 0.02))
    return (_MARGIN if deepest > floor / 100 else _CLAMPED_MARGIN) * max(floor, deepest)


def looks_above_floor(intensity: Array) -> float:
    """From the upper quantiles of blocks to which the floor has been added, which clamping does not reach."""
    low, high = np.nanquantile(intensity, [_LOW, _HIGH], axis=(1, 2))
    candidates = np.geomspace(1, 200, 120)
    spreads = np.array([_relative_spread(looks) for looks in candidates])
    return float(np.interp(-np.median(high / low - 1), -spreads, candidates))


def find_fill(blocks: Array) -> float | None:
    """A value at one end of the samples' range that covers whole areas, and is not strewn among them."""
    quarters = blocks.reshape(-1, 2, SIDE // 2, 2, SIDE // 2)
    flat = quarters[:, :, 0, :, 0][(quarters == quarters[:, :, :1, :, :1]).all(axis=(2, 4))]
    for value in {flat.min(), flat.max()} if flat.size else ():
        equal = blocks == value
        rest = blocks[~equal & np.isfinite(blocks)]
        partly = equal.any(axis=(1, 2)) & ~equal.all(axis=(1, 2))
        if not rest.size or np.count_nonzero(_is_scattered(equal)) > np.count_nonzero(partly) / 2:
            continue
        if value != 0 and (value < np.quantile(rest, 0.001) or value > _FAR * abs(np.quantile(rest, 0.99))):
            return float(value)
    return None


def _matching_floor(low: Array, spread: Array, dark: Mask, bright: Mask) -> float:
    """At which the calm blocks of dark ground spread as much, for their level, as those of bright ground."""
    candidates = np.median(spread[dark]) * np.geomspace(1e-2, 30, 160) - min(low[dark].min(), 0)
    dark_spread, bright_spread = (
        np.quantile(spread[part] / (low[part] + candidates[:, None]), _CALM, axis=1)
        for part in (dark, bright)
    )
    return float(candidates[np.argmax((dark_spread <= bright_spread) | (candidates == candidates[-1]))])


def _relative_spread(looks: float) -> float:
    return gamma.rare_ratio(looks, 1 - _HIGH) / gamma.rare_ratio(looks, 1 - _LOW) - 1


def _clamped_shares(values: Array, level: Array) -> Array:
    """`values` are sorted."""
    repeats = values[:, 10:] == values[:, :-10]
    piled = (repeats & (values[:, 10:] < _PILE * level[:, None])).any(axis=1)
    return np.asarray(np.maximum((values <= _PIT * level[:, None]).mean(axis=1), piled * _CLAMPED_SHARE))


def _pitted(values: Array, level: Array) -> Mask:
    """The darkest blocks, if their lower tail is too long for speckle, as after clamping and resampling."""
    darkest = np.zeros(len(level), bool)
    if len(level) * _DARKEST_SHARE >= _FEWEST_BLOCKS:
        least, middle, most = (values[:, int(share * SIDE * SIDE)] for share in (0.03, 0.5, _HIGH))
        with np.errstate(divide="ignore", invalid="ignore"):
            tails = np.nan_to_num(np.log(middle / least) / np.log(most / middle))
        darkest = level <= np.quantile(level, _DARKEST_SHARE)
        darkest &= np.median(tails[darkest]) > _LONG_TAIL * max(np.median(tails), 1)
    return darkest


def _is_scattered(marked: Mask) -> Mask:
    """Whether the marks in each block are specks, and not an area."""
    changes = np.count_nonzero(np.diff(marked, axis=2), axis=(1, 2))
    return np.asarray(
        (changes > _SCATTERED) | (changes >= np.count_nonzero(marked, axis=(1, 2))) & (changes > 0)
    )

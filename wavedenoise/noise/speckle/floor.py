"""Finds the thermal noise floor that was subtracted from a scene, and the value that fills its gaps.

Speckle multiplies signal and noise alike. So once a noise power N is subtracted, a block's spread is in
proportion to its level plus N, and the darkest samples are negative, or were clamped to zero or just above.
"""

import numpy as np
from scipy import special

from wavedenoise.array_types import Array, Mask
from wavedenoise.noise.blocks import SIDE
from wavedenoise.noise.speckle import gamma

_LOW, _HIGH = 0.7, 0.93
"""The quantiles that give a block's level and spread. Under two thirds of pure noise lie below its mean."""
_PIT, _PILE = 0.003, 0.1
"""Shares of a block's level. Speckle seldom falls under the first, or repeats one value under the second."""
_CLAMPED_SHARE = 0.04
_FEWEST_BLOCKS, _LEAST_SHARE = 3, 0.002
_DARKEST_SHARE, _LONG_TAIL = 0.015, 1.45
"""The darkest blocks are that share. Their lower tail is long from that many times the usual."""
_SCATTERED = 40
"""Marks are scattered from this many changes along a block's rows. A swath's edge makes 16 or 32."""
_CALM = 0.3
"""The quantile of spreads that is taken for flat ground."""
_BRIGHT = 3.0
"""Ground whose level is this many times the clamped blocks' spread shows the looks, whatever N is."""
_USUAL_LOOKS = 4.4
"""The looks of a Sentinel-1 GRD, which are assumed if a scene has no bright ground."""
_NEGLIGIBLE = 0.12
"""A floor that is under this share of the darkest ground's level is not worth adding."""
_MARGIN, _CLAMPED_MARGIN = 1.15, 0.85
"""Factors on the floor. Too small a one leaves pits in negative powers, but only smooths clamped water."""
_MOST_LOOKS = 25
_MOST_OVER_SLOPE = 1.8
"""The floor is at most this many times what `_floor_from_slope` finds."""
_FAR = 10.0
"""A fill above the scene is at least this many times its brightest ground."""


def find_floor(intensity: Array) -> float:
    """Estimate the floor from (blocks, SIDE, SIDE) with NaN in their gaps. Return 0 if there is none."""
    gaps = np.isnan(intensity)
    # Where nodata is 0, the samples that were raised to 0 are gaps.
    whole = ~gaps.any(axis=(1, 2)) | _is_scattered(gaps)
    blocks = np.nan_to_num(intensity[whole], posinf=0, copy=False)
    blocks = blocks[_is_scattered(blocks == 0) | (blocks != 0).all(axis=(1, 2))]
    values = np.sort(blocks.reshape(-1, SIDE * SIDE), axis=1)
    low, high = (values[:, int(share * SIDE * SIDE)] for share in (_LOW, _HIGH))
    blocks, values, low, spread = (each[high > low] for each in (blocks, values, low, high - low))
    dark = _darkest_if_clamped(_is_clamped(blocks, values, low), low)
    if not (dark := dark if dark.any() else _pitted(blocks, values, low)).any():
        return 0.0
    dark &= low <= 2 * np.abs(np.median(low[dark])) + np.median(spread[dark])
    level, width = float(np.median(low[dark])), float(np.median(spread[dark]))
    bright = low > level + _BRIGHT * width
    if np.count_nonzero(bright) >= max(4 * _FEWEST_BLOCKS, len(values) / 20):
        floor = _matching_floor(low, spread, dark, bright)
    else:
        floor = width / _relative_spread(_USUAL_LOOKS) - level
    if floor < _NEGLIGIBLE * level:
        return 0.0
    brightest = low >= np.quantile(low, 0.75)
    looks = _looks_of(np.quantile(spread[brightest] / np.maximum(low[brightest], 1e-30), _CALM))
    # Where water is narrower than a block, its banks are measured with it, and that floor is far too high.
    if (deepest := -float(np.quantile(values[dark, 0], 0.02))) > floor / 100:
        # The more looks, the further the deepest sample stays from the floor. Open sea does not tell them.
        reach = 1 + (_MOST_LOOKS if dark.mean() > 0.75 else looks) ** 0.5 / 8
        return _MARGIN * float(np.clip(floor, deepest, reach * deepest))
    # Resampling flattens that slope, but leaves the darkest water's level at about half the floor.
    most = max(_MOST_OVER_SLOPE * _floor_from_slope(values[dark], looks), 2 * np.quantile(low[dark], 0.1))
    return _CLAMPED_MARGIN * min(floor, float(most))


def looks_above_floor(intensity: Array) -> float:
    """Estimate the looks of blocks with their floor added, from quantiles that clamping does not reach."""
    low, high = np.nanquantile(intensity, [_LOW, _HIGH], axis=(1, 2))
    return _looks_of(np.median(high / low - 1))


def find_fill(blocks: Array) -> float | None:
    """Find a value at one end of the samples' range that covers whole areas, and is not scattered."""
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
    """Find the floor at which calm dark blocks spread as much, for their level, as calm bright ones."""
    candidates = np.median(spread[dark]) * np.geomspace(1e-2, 30, 160) - min(low[dark].min(), 0)
    dark_spread, bright_spread = (
        np.quantile(spread[part] / (low[part] + candidates[:, None]), _CALM, axis=1)
        for part in (dark, bright)
    )
    return float(candidates[np.argmax((dark_spread <= bright_spread) | (candidates == candidates[-1]))])


def _floor_from_slope(values: Array, looks: float) -> float:
    """Estimate the floor from the samples just above the clamped ones. Return infinity if few are clamped."""
    clamped = np.count_nonzero(values <= np.maximum(values[:, 4:5], 0), axis=1)
    step, size = 24, SIDE * SIDE
    usable = (clamped > _CLAMPED_SHARE * size) & (clamped + step < size)
    if np.count_nonzero(usable) < len(values) / 2:
        return np.inf
    first, last = (special.gammaincinv(looks, (clamped[usable] + more) / size) for more in (0, step))
    return float(np.median(values[usable, clamped[usable] + step - 1] * first / (last - first)))


def _looks_of(relative_spread: float) -> float:
    candidates = np.geomspace(1, 200, 120)
    return float(np.interp(-relative_spread, [-_relative_spread(each) for each in candidates], candidates))


def _relative_spread(looks: float) -> float:
    return gamma.rare_ratio(looks, 1 - _HIGH) / gamma.rare_ratio(looks, 1 - _LOW) - 1


def _is_clamped(blocks: Array, values: Array, level: Array) -> Mask:
    """Mark the blocks with negative or scattered clamped samples. `values` are each block's, sorted."""
    count = int(_CLAMPED_SHARE * SIDE * SIDE)
    piled = (values[:, count:] == values[:, :-count]) & (values[:, count:] < _PILE * level[:, None])
    pile = np.where(piled, values[:, count:], -np.inf).max(axis=1, initial=-np.inf)
    marked = blocks <= np.maximum(_PIT * level, pile)[:, None, None]
    return np.asarray((values[:, count] < 0) | (marked.sum(axis=(1, 2)) > count) & _is_strewn(marked))


def _is_strewn(marked: Mask) -> Mask:
    """Tell whether the marks are specks that reach every quarter of the block, as no shadow's edge does."""
    quarters = marked.reshape(-1, 2, SIDE // 2, 2, SIDE // 2).sum(axis=(2, 4))
    changes = sum(np.count_nonzero(np.diff(marked, axis=axis), axis=(1, 2)) for axis in (1, 2))
    count = quarters.sum(axis=(1, 2))
    return np.asarray(quarters.all(axis=(1, 2)) & (changes > 0.8 * np.minimum(count, SIDE * SIDE - count)))


def _darkest_if_clamped(clamped: Mask, level: Array) -> Mask:
    """Keep only the clamped blocks that are also the darkest, since a shadow's edge seems clamped too."""
    order = np.argsort(level, kind="stable")
    lead = np.cumsum(np.where(clamped[order], 1, -1))
    darkest = np.zeros(len(level), bool)
    if lead.size and lead.max() >= max(_FEWEST_BLOCKS, _LEAST_SHARE * len(level)):
        darkest[order[: lead.argmax() + 1]] = True
    return darkest & clamped


def _pitted(blocks: Array, values: Array, level: Array) -> Mask:
    """Mark the darkest blocks if their lower tail is too long for speckle, as if clamped and resampled."""
    darkest = np.zeros(len(level), bool)
    if len(level) * _DARKEST_SHARE >= _FEWEST_BLOCKS:
        least, middle, most = (values[:, int(share * SIDE * SIDE)] for share in (0.03, 0.5, _HIGH))
        with np.errstate(divide="ignore", invalid="ignore"):
            tails = np.nan_to_num(np.log(middle / least) / np.log(most / middle))
        darkest = level <= np.quantile(level, _DARKEST_SHARE)
        darkest &= np.median(tails[darkest]) > _LONG_TAIL * max(np.median(tails), 1)
        pits = blocks[darkest] < middle[darkest, None, None] / 4
        darkest &= np.count_nonzero(_is_strewn(pits)) > len(pits) / 2
    return darkest


def _is_scattered(marked: Mask) -> Mask:
    """Tell whether the marks in each block are specks, and not an area."""
    changes = np.count_nonzero(np.diff(marked, axis=2), axis=(1, 2))
    are_single = (changes >= np.count_nonzero(marked, axis=(1, 2))) & (changes > 0)
    return np.asarray((changes > _SCATTERED) | are_single)

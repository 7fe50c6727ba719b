"""Finds and repairs faults that are not noise: salt and pepper, hot pixels and stripes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Mask

REACH = 4
"""How many pixels round a defect its repair reads."""
_RINGS = [
    np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if 0 < i * i + j * j <= radius]).T
    for radius in (1, 2, 8)
]
"""The 4, 8 and 24 nearest neighbours."""
_OUTER_RING = _RINGS[2][:, np.abs(_RINGS[2]).max(axis=0) == 2]
_FEWEST_IMPULSES, _FEWEST_HOT = 8, 6
_LEAST_RANGE = 16
"""Integers must span this much to have impulses. A map of events has both limits scattered too."""
_EDGE = 8.0
"""A step between lines of this many times the median, which is not taken back, is an edge of the scene."""
_CLEAR = 4.0
"""A block's noise cannot reach a limit that lies this many standard deviations from its mean."""
_HOT, _SURELY_HOT = 3.0, 7.0
"""A pixel this many σ above its neighbours is fixed on request. From the second, it suggests a hint."""
_MOST_SPILL = 0.025
"""The most share of a hot pixel's height in its neighbours. A star one pixel wide (FWHM) gives them 0.06."""
_STRIPE_SHARE, _SURELY_STRIPED = 0.07, 4.5
"""Stripes get a hint from that share of σ, if they lie so many standard errors beyond chance."""
_MOST_SAY = 0.6
"""The largest mean step that one block may contribute, so that the scene's edges count for little."""
_LEAST_DAMPING = 0.02
"""Keeps changes that are slower than about 40 lines, which are the scene's."""


@dataclass(frozen=True)
class Impulses:
    """Salt and pepper: samples that were replaced at random by the lowest value or the highest."""

    low: float
    high: float
    share: float

    @classmethod
    def find(cls, blocks: Array, integers: bool) -> Impulses | None:
        """Search blocks of samples. Every channel must have both kinds, as stars and marks do not."""
        found = []
        for channel in blocks[:, :: blocks.shape[1] // 512 + 1]:
            impulses = cls._in_channel(channel)
            if impulses is None or (integers and impulses.high - impulses.low < _LEAST_RANGE):
                return None
            found.append(impulses)
        if len({(each.low, each.high) for each in found}) > 1:
            return None
        return cls(found[0].low, found[0].high, sum(each.share for each in found) / len(found))

    @classmethod
    def _in_channel(cls, blocks: Array) -> Impulses | None:
        blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
        if not blocks.size:
            return None
        limits = float(blocks.min()), float(blocks.max())
        hits = [blocks == limit for limit in limits]
        if min(map(np.count_nonzero, hits)) < _FEWEST_IMPULSES:
            return None
        others = ~(hits[0] | hits[1])
        count = np.maximum(np.count_nonzero(others, axis=(1, 2)), 1)
        values = ((blocks.astype(float) - limits[0]) / (limits[1] - limits[0] or 1)) * others
        mean = values.sum(axis=(1, 2)) / count
        spread = np.sqrt(np.maximum(np.einsum("bij,bij->b", values, values) / count - mean**2, 0))
        rates = [
            _scattered_rate(hit[(distance > _CLEAR * spread) & (count > blocks[0].size / 4)])
            for hit, distance in zip(hits, (mean, 1 - mean), strict=True)
        ]
        return cls(*limits, sum(rates)) if min(rates) > max(rates) / 10 else None

    def hit(self, plane: Array) -> Mask:
        """Mark the samples at a limit, except those in saturated areas."""
        hit = np.zeros(plane.shape, bool)
        for limit in (self.low, self.high):
            rows, columns = np.nonzero(plane == limit)
            alone = (_neighbours(plane, rows, columns, _RINGS[2]) == limit).mean(axis=1) < 0.3 + self.share
            hit[rows[alone], columns[alone]] = True
        return hit


def _scattered_rate(hits: Mask) -> float:
    """Return the share of the samples that are hit, or 0 unless the hits are spread as if by chance."""
    counts = np.count_nonzero(hits, axis=(1, 2))
    pairs = np.count_nonzero(hits[:, 1:] & hits[:, :-1], axis=(1, 2))
    pairs += np.count_nonzero(hits[:, :, 1:] & hits[:, :, :-1], axis=(1, 2))
    if counts.sum() < _FEWEST_IMPULSES:
        return 0.0
    # A caption or a highlight is a clump. Chance gives two pairs a hit, times the rate.
    apart = pairs <= 2 + counts * (0.2 + 3 * np.median(counts) / hits[0].size)
    counts = counts[apart]
    if counts.sum() < _FEWEST_IMPULSES or apart.mean() < 0.6:
        return 0.0
    mean, rate = counts.mean(), counts.mean() / hits[0].size
    # Neither bunched nor on a grid: by chance, the counts' variance is about their mean.
    is_random = mean / 4 < counts.var() < 3 * mean and (counts > 0).mean() > 0.7 * -np.expm1(-mean)
    return float(rate * is_random)


def hot_pixels(plane: Array, sigma: float) -> Mask:
    """Mark the samples far above, or far below, all their neighbours but one. `plane` may have NaN."""
    rows, columns, low, high = _outliers(plane, _HOT * sigma)
    value = plane[rows, columns]
    # In texture a pixel must stand out further.
    hot = np.maximum(value - high, low - value) > _HOT * sigma + (high - low) / 2
    found = np.zeros(plane.shape, bool)
    found[rows[hot], columns[hot]] = True
    return found


def has_hot_pixels(blocks: Array, sigma: float) -> bool:
    """Tell whether (blocks, side, side) hold lone bright samples in flat areas, scattered as if by chance.

    Light that came through a lens spills into the neighbours, and a hot pixel's charge does not.
    """
    side, plane = blocks.shape[2], blocks.reshape(-1, blocks.shape[2])
    rows, columns, _, high = _outliers(plane, 0.75 * _SURELY_HOT * sigma)
    if len(rows) < _FEWEST_HOT:
        return False
    # Lone photons in the dark, and specks in a texture, are no higher than the roughest blocks' grain.
    steps = np.abs(np.diff(blocks[:: len(blocks) // 64 + 1], axis=2))
    sigma = max(sigma, np.quantile(np.nan_to_num(np.median(steps, axis=(1, 2))), 0.8))
    peaks = (np.minimum(rows % side, columns) >= 2) & (np.maximum(rows % side, columns) < side - 2)
    peaks &= plane[rows, columns] > high
    rows, columns = rows[peaks], columns[peaks]
    around = np.sort(_neighbours(plane, rows, columns, _OUTER_RING), axis=1)
    background = np.median(around, axis=1)
    heights = plane[rows, columns] - background
    spills = _neighbours(plane, rows, columns, _RINGS[0]).mean(axis=1) - background
    hot = (heights > _SURELY_HOT * sigma) & (around[:, -2] - around[:, 1] < heights / 2)
    counts = np.bincount(rows[hot] // side, minlength=len(blocks))
    if np.count_nonzero(counts) < max(_FEWEST_HOT, len(blocks) / 100) or counts.var() > 2 * counts.mean():
        return False
    return bool(np.median(spills[hot] / heights[hot]) < _MOST_SPILL)


def _outliers(plane: Array, distance: float) -> tuple[Array, Array, Array, Array]:
    """Find samples that far from their neighbours' mean, with the second lowest and highest neighbour."""
    padded = np.pad(plane, 1, "reflect")
    around = (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]) / 4
    rows, columns = np.nonzero(np.abs(plane - around) > distance)
    ranked = np.sort(_neighbours(plane, rows, columns, _RINGS[1]), axis=1)
    return rows, columns, ranked[:, 1], ranked[:, -2]


def mend(plane: Array, bad: Mask) -> None:
    """Give the bad samples, in place, the median of the nearest good ones. NaN is never a good one."""
    good, (rows, columns) = np.where(bad, np.nan, plane), np.nonzero(bad)
    for ring, fewest in zip(_RINGS, (3, 3, 1), strict=True):
        ranked = np.sort(_neighbours(good, rows, columns, ring), axis=1)
        count = np.count_nonzero(~np.isnan(ranked), axis=1)
        done = np.flatnonzero(count >= fewest)
        middle = ranked[done, (count[done] - 1) // 2] / 2 + ranked[done, count[done] // 2] / 2
        plane[rows[done], columns[done]] = middle
        rows, columns = np.delete(rows, done), np.delete(columns, done)


def _neighbours(plane: Array, rows: Array, columns: Array, ring: Array) -> Array:
    """Return the samples in a ring round each place, as (places, neighbours), mirrored at the edges."""
    down, across = (np.pad(np.arange(side), 2, "reflect") for side in plane.shape)
    return np.asarray(plane[down[rows[:, None] + ring[0] + 2], across[columns[:, None] + ring[1] + 2]])


def line_steps(lines: Array) -> Array:
    """Return the typical step from each line to the next, in both halves of the lines, as (2, lines - 1)."""
    halves = np.array_split(np.diff(lines, axis=0), 2, axis=1)
    return np.array([_middle_means(half) for half in halves])


def _middle_means(rows: Array) -> Array:
    """Average the middle half of each row, without NaN. That is robust as a median is, but finer."""
    ranked, rank = np.sort(rows, axis=1), np.arange(rows.shape[1])
    count = np.count_nonzero(~np.isnan(rows), axis=1)[:, None]
    middle = (rank >= count // 4) & (rank < count - count // 4)
    return np.asarray(np.where(middle, ranked, 0).sum(axis=1) / np.maximum(middle.sum(axis=1), 1))


def stripe_offsets(steps: Array) -> Array:
    """Integrate `line_steps` to each line's offset, damped as far as the two halves disagree."""
    from scipy import fft

    agreed, disputed = steps.mean(axis=0), (steps[0] - steps[1]) / 2
    if not agreed.any():
        return np.zeros(len(agreed) + 1)
    size, beside = np.abs(agreed), np.pad(agreed, 1)
    taken_back = np.minimum(np.abs(agreed + beside[:-2]), np.abs(agreed + beside[2:])) < size / 2
    is_edge = (size > _EDGE * np.median(size[size > 0])) & ~taken_back
    agreed, error = np.where(is_edge, 0, agreed), np.mean(disputed[~is_edge] ** 2)
    variance = (np.mean(agreed**2) - error) / 2
    if not variance > 0:
        return np.zeros(len(agreed) + 1)
    profile = fft.dct(np.append(0, np.cumsum(agreed)), norm="ortho")
    gain = 2 - 2 * np.cos(np.pi * np.arange(len(profile)) / len(profile))
    return np.asarray(fft.idct(profile * gain / (gain + _LEAST_DAMPING + error / variance), norm="ortho"))


def has_stripes(strips: Array, least: float) -> bool:
    """Tell whether lines are offset at random, and alike from end to end, by a σ of at least `least`.

    `strips` is (strips, lines, blocks, samples).
    """
    if strips.shape[2] < 4 or len(strips) < 3:
        return False
    steps = np.diff(np.ascontiguousarray(strips), axis=1)
    steps[np.isnan(steps)] = 0
    steps -= steps.mean(axis=1, keepdims=True)
    # Each block counts in its own units, since stripes show best in dark, flat areas.
    sizes = np.abs(steps).mean(axis=(1, 3), keepdims=True) * (np.pi / 2) ** 0.5
    blocks = np.divide(steps, sizes, out=np.zeros_like(steps), where=sizes > 0).clip(-2.5, 2.5).mean(axis=3)
    quarters = [part.mean(axis=2) for part in np.array_split(blocks.clip(-_MOST_SAY, _MOST_SAY), 4, axis=2)]
    first, last = (quarters[0] + quarters[1]) / 2, (quarters[2] + quarters[3]) / 2
    # Signs and medians, because a sensor's stripes are in every strip, and a post or the horizon in a few.
    if np.sign(first * last).mean() * first.size**0.5 < _SURELY_STRIPED:
        return False
    shared, ends = (np.median((one * other).mean(axis=1)) for one, other in ((first, last), quarters[::3]))
    if shared < _STRIPE_SHARE**2 or ends < shared / 2:
        return False
    # A step up to a line is followed by one down: independent offsets give a correlation of -1/2.
    following = np.median((first[:, 1:] * last[:, :-1] + last[:, 1:] * first[:, :-1]).mean(axis=1)) / 2
    return bool(-0.8 < following / shared < -0.15 and np.median(sizes) * (shared / 2) ** 0.5 > least)

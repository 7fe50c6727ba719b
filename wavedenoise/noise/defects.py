"""Faults of a sensor or of a transmission that are not noise: impulses, hot pixels and stripes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array, Mask

REACH = 4
"""How far round a pixel its repair looks."""
_RINGS = [
    np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if 0 < i * i + j * j <= radius]).T
    for radius in (1, 2, 8)
]
"""The 4, 8 and 24 nearest neighbours."""
_FEWEST_IMPULSES, _FEWEST_HOT = 8, 6
_LEAST_RANGE = 16
"""Of integers. A map of events or of differences has both limits scattered too."""
_EDGE = 8.0
"""Median steps between lines, from which a step that is not taken back is an edge of the scene."""
_CLEAR = 4.0
"""Standard deviations between a block and a limit, at which its noise cannot reach that limit."""
_HOT, _SURELY_HOT = 3.0, 5.0
"""σ by which a pixel stands above its neighbours to be fixed, and to be evidence for a hint."""
_STRIPE_SHARE = 0.25
"""Of σ: fainter stripes get no hint."""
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
        """From blocks of stored samples. Every channel must have both kinds, as stars and marks do not."""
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
        """Samples at a limit, but for those in ground that is saturated."""
        hit = np.zeros(plane.shape, bool)
        for limit in (self.low, self.high):
            rows, columns = np.nonzero(plane == limit)
            alone = (_neighbours(plane, rows, columns, _RINGS[2]) == limit).mean(axis=1) < 0.3 + self.share
            hit[rows[alone], columns[alone]] = True
        return hit


def _scattered_rate(hits: Mask) -> float:
    """The share of samples hit in those blocks, or 0 unless they are spread as chance would spread them."""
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
    """Samples far above, or far below, all their neighbours but one. `plane` may have NaN."""
    rows, columns, low, high = _outliers(plane, _HOT * sigma)
    value = plane[rows, columns]
    # In texture a pixel must stand out further.
    hot = np.maximum(value - high, low - value) > _HOT * sigma + (high - low) / 2
    found = np.zeros(plane.shape, bool)
    found[rows[hot], columns[hot]] = True
    return found


def has_hot_pixels(blocks: Array, sigma: float) -> bool:
    """Whether (blocks, side, side) hold lone bright samples on flat ground, scattered as by chance."""
    side, plane = blocks.shape[2], blocks.reshape(-1, blocks.shape[2])
    rows, columns, low, high = _outliers(plane, _SURELY_HOT * sigma)
    inside = (rows % side % (side - 1) > 0) & (columns % (side - 1) > 0)
    hot = (
        inside
        & (plane[rows, columns] - high > _SURELY_HOT * sigma + 2 * (high - low))
        & (high - low < 3 * sigma)
    )
    counts = np.bincount(rows[hot] // side, minlength=len(blocks))
    is_scattered = counts.var() < 2 * counts.mean()
    return bool(is_scattered and np.count_nonzero(counts) >= max(_FEWEST_HOT, len(blocks) / 50))


def _outliers(plane: Array, distance: float) -> tuple[Array, Array, Array, Array]:
    """Where samples lie that far from their neighbours' mean, and the second lowest and highest neighbour."""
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
    """(places, neighbours), mirrored at the edges."""
    down, across = (np.pad(np.arange(side), 2, "reflect") for side in plane.shape)
    return np.asarray(plane[down[rows[:, None] + ring[0] + 2], across[columns[:, None] + ring[1] + 2]])


def line_steps(lines: Array) -> Array:
    """(2, lines - 1): the typical step from each line to the next, in both halves of the lines."""
    halves = np.array_split(np.diff(lines, axis=0), 2, axis=1)
    return np.array([_middle_means(half) for half in halves])


def _middle_means(rows: Array) -> Array:
    """The mean of the middle half of each row, NaN aside: robust as a median, and finer than one count."""
    ranked, rank = np.sort(rows, axis=1), np.arange(rows.shape[1])
    count = np.count_nonzero(~np.isnan(rows), axis=1)[:, None]
    middle = (rank >= count // 4) & (rank < count - count // 4)
    return np.asarray(np.where(middle, ranked, 0).sum(axis=1) / np.maximum(middle.sum(axis=1), 1))


def stripe_offsets(steps: Array) -> Array:
    """Each line's offset, from `line_steps`. What the two halves disagree on is the scene, and damps it."""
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


def has_stripes(strips: Array, sigma: float) -> bool:
    """For (strips, lines, samples): whether the lines are offset at random, and alike from end to end."""
    steps = np.diff(strips, axis=1)
    quarter = steps.shape[2] // 4
    if quarter < 16 or steps.shape[0] * steps.shape[1] < 45:
        return False
    first, last = (
        np.nan_to_num(steps[..., :quarter].mean(axis=2)),
        np.nan_to_num(steps[..., -quarter:].mean(axis=2)),
    )
    # Signs, so that a few horizontal edges count for little. Independent offsets make steps alternate.
    alike, alternating = np.mean(np.sign(first * last)), -np.mean(np.sign(first[:, 1:] * last[:, :-1]))
    is_strong = np.median(first * last) > 0.9 * (_STRIPE_SHARE * sigma) ** 2
    return bool(is_strong and alike > 0.45 and 0.15 < alternating < 0.55)

"""Reads a picture's extreme values: which are flags for missing data, and which are a sensor's limits.

A flag repeats exactly and lies far from the pixels round it, as the 0 or 65535 in the holes of a depth map
does. A limit repeats too, but the pixels round it come arbitrarily close.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.packing import to_floats
from wavedenoise.source import Block, Source, View
from wavedenoise.window import Window

_STRIP_PIXELS, _MOST_STRIPS, _STRIPS_TO_STUDY = 1 << 18, 256, 4
_MOST_FLAGS = 4
_FEWEST_REPEATS = 3
_RADIUS, _MOST_PATCHES, _FEWEST_PAIRS = 4, 64, 12
_MIDDLE = np.s_[:, _RADIUS - 1 : _RADIUS + 2, _RADIUS - 1 : _RADIUS + 2]
_FAR_ALONE, _FAR_IN_A_GROUP = 4.5, 1.5
"""A flag's least distance from its surroundings, in typical steps between the pixels there."""
_MOSTLY = 0.9
"""A value must be that far at this share of its places."""
_COMMON_LEVEL = 0.05
"""If the nearest other value has this share of the surroundings, the picture has only a few levels."""
_MOST_STRAY_NEGATIVES, _MOST_EDGES = 0.005, 0.1
"""The largest shares of a detector's pixels that are lone dead ones, and that lie at the edge of a gap."""


@dataclass(frozen=True)
class Flag:
    value: float
    is_scattered: bool
    """Whether it marks mostly single pixels, which could also be hot or dead ones."""


@dataclass(frozen=True)
class Extremes:
    flags: tuple[Flag, ...] = ()
    floor: float | None = None
    """The lowest allowed result: the level at which the picture is clipped, or 0 if nothing is negative."""
    ceiling: float | None = None
    """The highest allowed result."""
    is_saturated: bool = False
    """Whether samples pile up at the ceiling."""


@dataclass(frozen=True)
class WithoutFlags(View):
    """A picture in which the pixels that have one of these values in every channel are invalid."""

    flags: Sequence[float]

    def read(self, window: Window) -> Block:
        block = self.source.read(window)
        real = Block(to_floats(block.values) if self.dtype.kind == "c" else block.values)
        flagged = reduce(np.logical_or, (_marked(real, flag) for flag in self.flags))
        if not flagged.any():
            return block
        valid = np.broadcast_to(~flagged, block.values.shape)
        return Block(block.values, valid.copy() if block.valid is None else valid & block.valid)


def find_extremes(source: Source, *, scattered: bool = True, flagged: bool = True) -> Extremes:
    """Find a picture's flags and the limits of its other values.

    `scattered` says whether to accept flags of single pixels, and `flagged` whether to accept any.
    A picture of up to 64 megapixels is read whole, and a larger one in strips spread over it.
    """
    flags: list[Flag] = []
    while True:
        scan = _Scan(WithoutFlags(source, [flag.value for flag in flags]) if flags else source)
        if not scan.low < scan.high:
            return Extremes(tuple(flags))
        values = scan.low, scan.high, *[0] * (scan.low < 0 < scan.high)
        found = [flag for value in values if flagged and (flag := _as_flag(value, scan.strips_with(value)))]
        found = [flag for flag in found if scattered or not flag.is_scattered]
        if not found or len(flags) >= _MOST_FLAGS:
            return _with_limits(tuple(flags), scan)
        flags += found


def spread_strips(shape: tuple[int, int, int]) -> list[Window]:
    """Cut a picture into strips of rows, and keep an even sample of them if it is huge."""
    whole = Window.whole(shape)
    strips = list(whole.tiles(max(4 * _RADIUS, _STRIP_PIXELS // whole.width), whole.width))
    return strips[:: -(-len(strips) // _MOST_STRIPS)]


class _Scan:
    """The range of a picture's valid samples, and the strips in which a value may lie."""

    def __init__(self, source: Source) -> None:
        self._source, self._strips = source, spread_strips(source.shape)
        self._ranges = [_range_of(source.read(strip)) for strip in self._strips]
        self.low = min(low for low, _ in self._ranges)
        self.high = max(high for _, high in self._ranges)

    def strips_with(self, value: float) -> list[Block]:
        ranges = zip(self._strips, self._ranges, strict=True)
        strips = [strip for strip, (low, high) in ranges if low <= value <= high and low < high]
        return [self._source.read(strip) for strip in strips[:: len(strips) // _STRIPS_TO_STUDY + 1]]


def _range_of(block: Block) -> tuple[float, float]:
    values = block.values if block.valid is None else block.values[block.valid]
    if values.size and not np.isfinite([low := values.min().item(), high := values.max().item()]).all():
        return _range_of(Block(values[np.isfinite(values)]))
    return (low, high) if values.size else (np.inf, -np.inf)


def _with_limits(flags: tuple[Flag, ...], scan: _Scan) -> Extremes:
    """Add the limits. A result also stays within range on a flag's side, so it cannot become one."""
    is_saturated = _piles_up(scan.high, scan.strips_with(scan.high), np.less)
    has_ceiling = is_saturated or any(flag.value > scan.high for flag in flags)
    has_floor = scan.low == 0 or any(flag.value < scan.low for flag in flags)
    has_floor = has_floor or _piles_up(scan.low, scan.strips_with(scan.low), np.greater)
    floor = scan.low if has_floor else 0 if scan.low > 0 else None
    return Extremes(flags, floor, scan.high if has_ceiling else None, is_saturated)


def _piles_up(extreme: float, strips: Sequence[Block], is_inside: np.ufunc) -> bool:
    """Tell whether more samples have an extreme value than the one next to it, as no tail of noise does."""
    count = sum(np.count_nonzero(strip.values == extreme) for strip in strips)
    if count < _FEWEST_REPEATS:
        return False
    # Rows stand in for a large strip, since sorting all of it would take longer than a small filter.
    step = 1 + sum(strip.values.size for strip in strips) * (count > 256) // (1 << 16)
    sample = np.concatenate([strip.values[:, ::step].ravel() for strip in strips])
    others = sample[is_inside(sample, extreme)]
    if not others.size:
        return False
    nearest = others.max() if is_inside is np.less else others.min()
    return bool(count > 2 * step * np.count_nonzero(others == nearest))


def _as_flag(value: float, strips: Sequence[Block]) -> Flag | None:
    """Return a value as a flag if it repeats and lies far from the pixels round it, or else None."""
    marks = [_marked(strip, value) for strip in strips]
    if sum(map(np.count_nonzero, marks)) < _FEWEST_REPEATS:
        return None
    patches = np.concatenate([_patches(*pair) for pair in zip(strips, marks, strict=True)])
    is_marked = (patches == value).all(axis=1)
    distances = np.where(is_marked, np.nan, np.abs(patches - value).min(axis=1))
    levels, counts = np.unique(distances[np.isfinite(distances)], return_counts=True)
    if len(levels) < _FEWEST_REPEATS:
        return None
    steps = np.abs([np.diff(distances, axis=1), np.diff(distances, axis=2).swapaxes(1, 2)]).swapaxes(0, 1)
    # Counts times a gain move in steps of that gain, however seldom they move.
    step = np.fmax(_medians(steps), np.diff(levels).min())
    is_grouped = np.count_nonzero(is_marked[_MIDDLE], axis=(1, 2)) > 2
    least = np.where(is_grouped, _FAR_IN_A_GROUP, _FAR_ALONE) * step
    if counts[0] > _COMMON_LEVEL * counts.sum():
        # Under a gamma or a square root, the step from no photon to one is the largest by far.
        least = np.maximum(least, _FAR_ALONE * (levels[1] - levels[0]))
    is_far = np.fmin.reduce(distances, axis=(1, 2)) > least
    is_far &= np.count_nonzero(np.isfinite(steps), axis=(1, 2, 3)) >= _FEWEST_PAIRS
    # The light rises on all sides of a saturated star, and takes no notice of a flag.
    is_peak = _medians(distances) - _medians(distances[_MIDDLE]) > step
    flag = Flag(value, is_scattered=bool(is_grouped.mean() < 0.5))
    if is_far.mean() >= _MOSTLY:
        return flag if is_peak.mean() < 0.5 else None
    if _is_alone_in_a_continuum(value, patches, levels):
        return flag
    is_code = (is_far.any() or not flag.is_scattered) and _is_negative_code(value, strips, marks)
    # The zeros of counts minus a dark level are negative too, but lie all over the dim areas.
    strays = np.mean([marked.mean() for marked in marks]) * (1 - is_grouped.mean())
    return flag if is_code and strays < _MOST_STRAY_NEGATIVES else None


def _marked(strip: Block, value: float) -> Mask:
    """Mark the valid pixels that have a value in every channel."""
    is_equal = strip.values == value
    # `all` is slow along the channels of an interleaved picture.
    return np.asarray(reduce(np.logical_and, is_equal if strip.valid is None else is_equal & strip.valid))


def _medians(patches: Array) -> Array:
    """Return each patch's median, without its NaN. NumPy's own is slow on many short rows."""
    ordered = np.sort(patches.reshape(len(patches), -1))
    return np.asarray(ordered[np.arange(len(ordered)), np.count_nonzero(np.isfinite(ordered), axis=1) // 2])


def _is_alone_in_a_continuum(value: float, patches: Array, levels: Array) -> bool:
    """Tell whether a value repeats amid higher and lower floats that hardly ever do, as 0 in a DEM can."""
    others = patches[(patches != value) & np.isfinite(patches)]
    is_amid = others.min() < value < others.max()
    return bool(is_amid and len(levels) > max(_MOST_PATCHES, others.size / 2) and (others % 1).any())


def _is_negative_code(value: float, strips: Sequence[Block], marks: Sequence[Mask]) -> bool:
    """Tell whether a value is a detector's -1 or -2 for a gap, which come close to its counts."""
    return value in (-1, -2) and all(
        np.isin(strip.values[strip.values < 0], (-1, -2)).all()
        and marked.mean() < 0.5
        and np.mean(marked[:, 1:] != marked[:, :-1]) < _MOST_EDGES
        for strip, marked in zip(strips, marks, strict=True)
    )


def _patches(strip: Block, marked: Mask) -> Array:
    """Cut (patches, channels, side, side) round some marked pixels that have an unmarked neighbour.

    Invalid pixels, and those outside the strip, are NaN.
    """
    inner = marked.copy()
    inner[1:] &= marked[:-1]
    inner[:-1] &= marked[1:]
    inner[:, 1:] &= marked[:, :-1]
    inner[:, :-1] &= marked[:, 1:]
    places = np.flatnonzero(marked & ~inner)
    if len(places) > _MOST_PATCHES:
        # Even steps could fall in time with the rows, and see one edge only.
        places = places[np.random.default_rng(0).integers(len(places), size=_MOST_PATCHES)]
    (height, width), offsets = marked.shape, np.arange(-_RADIUS, _RADIUS + 1)
    rows, columns = np.divmod(places[:, None, None], width)
    rows, columns = rows + offsets[:, None], columns + offsets
    index = slice(None), rows.clip(0, height - 1), columns.clip(0, width - 1)
    values = strip.values[index].astype(float)
    valid = (index[1] == rows) & (index[2] == columns) & np.isfinite(values)
    valid &= True if strip.valid is None else strip.valid[index]
    return np.where(valid, values, np.nan).swapaxes(0, 1)

"""Takes the fixed sample of a picture from which its plan is made."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask
from wavedenoise.noise.blocks import SIDE, cut_blocks
from wavedenoise.noise.learned.features import FEWEST_BLOCKS
from wavedenoise.packing import float_type
from wavedenoise.source import Block, Source, with_gaps
from wavedenoise.window import Window

_WINDOW = 4 * SIDE
_MOST_BLOCKS = 1024
_MOST_ON_A_LATTICE, _LATTICE_SHARE = 4096, 1 / 12
"""A large picture gets more than _MOST_BLOCKS, for a finer map: up to so many, and that share of it."""
_ENOUGH_BLOCKS = 128
_WHOLE_SAMPLE_PIXELS = 2**20
_SAMPLE_SIDE = 320


@dataclass(frozen=True)
class Survey:
    """Blocks at the crossings of some rows and columns, as floats with NaN at invalid pixels."""

    blocks: Array
    """(channels, blocks, SIDE, SIDE), row by row."""
    usable: Mask
    tops: Array
    lefts: Array
    placed: bool = True
    """Whether `tops` and `lefts` say where the blocks lie. False if they overlap or are scattered."""

    @cached_property
    def sample(self) -> Array:
        """The usable blocks."""
        return self.blocks if self.usable.all() else self.blocks.compress(self.usable, axis=1)

    @property
    def centres(self) -> tuple[Array, Array]:
        """The rows and the columns of the blocks' centres, in pixels."""
        return self.tops + (SIDE - 1) / 2, self.lefts + (SIDE - 1) / 2


def survey_lattice(source: Source) -> Survey:
    """Sample every block of a small picture, or an even lattice of the blocks of a large one."""
    channels, rows, columns = source.shape
    down, across = rows // SIDE, columns // SIDE
    if down and across and rows * columns > _WINDOW**2:
        most = min(max(_MOST_BLOCKS, int(down * across * _LATTICE_SHARE)), _MOST_ON_A_LATTICE)
        count = min(down, max(round(math.sqrt(most * down / across)), most // across, 1), _MOST_BLOCKS // 4)
        tops = spread_indices(down, count)
        lefts = spread_indices(across, min(across, most // count, _MOST_BLOCKS // 4))
        blocks = _blocks_at(source, tops, lefts)
        usable = _usable(blocks)
        if np.count_nonzero(usable) >= _ENOUGH_BLOCKS / 2 or blocks.shape[1] == down * across:
            return Survey(blocks, usable, tops * SIDE, lefts * SIDE)
    found = _scattered_blocks(source)
    across = max(math.isqrt(found.shape[1]), 1)
    down = -(-found.shape[1] // across)
    blocks = np.full((channels, down * across, SIDE, SIDE), np.nan, found.dtype)
    blocks[:, : found.shape[1]] = found
    usable = np.arange(down * across) < found.shape[1]
    return Survey(blocks, usable, np.arange(down) * SIDE, np.arange(across) * SIDE, placed=False)


def spread_indices(length: int, count: int) -> Array:
    """Return the middles of `count` equal parts of a range. Some repeat if `count` exceeds `length`."""
    return ((np.arange(count) + 0.5) * length / count).astype(np.intp)


def _blocks_at(source: Source, tops: Array, lefts: Array) -> Array:
    """Read the blocks at those rows and columns, which are counted in blocks, one strip at a time."""
    channels, width = source.shape[0], (int(lefts[-1]) + 1) * SIDE
    shape = channels, len(tops), len(lefts), SIDE, SIDE
    values, valid = np.empty(shape, source.dtype), None
    for row, top in enumerate((tops * SIDE).tolist()):
        strip = source.read(Window(top, 0, top + SIDE, width))
        values[:, row] = strip.values.reshape(channels, SIDE, -1, SIDE).swapaxes(1, 2)[:, lefts]
        if strip.valid is not None:
            valid = np.ones(shape, bool) if valid is None else valid
            valid[:, row] = strip.valid.reshape(channels, SIDE, -1, SIDE).swapaxes(1, 2)[:, lefts]
    return with_gaps(Block(values, valid)).reshape(channels, -1, SIDE, SIDE)


def spread_windows(shape: tuple[int, ...], side: int, count: int, period: int = SIDE) -> Iterator[Window]:
    """Yield about `count` × `count` windows spread evenly over a picture, row by row and without overlap."""
    rows, columns = shape[-2:]
    down = min(-(-rows // side), max(count, count * count // -(-columns // side)))
    across = min(-(-columns // side), max(count, count * count // down))
    for top in _starts(rows, side, down, period):
        for left in _starts(columns, side, across, period):
            yield Window(top, left, min(top + side, rows), min(left + side, columns))


def _starts(length: int, side: int, count: int, period: int) -> list[int]:
    if count * side >= length:
        return list(range(0, length, side))
    return [int((index + 0.5) * length / count - side / 2) // period * period for index in range(count)]


def _scattered_blocks(source: Source) -> Array:
    """Search for up to _MOST_BLOCKS blocks that are at least half valid, as (channels, blocks, SIDE, SIDE).

    Where a swath or a subject fills little of the picture, the search grows finer until it finds some.
    """
    channels, rows, columns = source.shape
    found = np.empty((channels, 0, SIDE, SIDE), float_type(source.dtype))
    if min(rows, columns) < SIDE:
        return found
    if rows * columns <= _WINDOW**2:
        return _chosen(cut_blocks(with_gaps(source.read(Window.whole(source.shape))), SIDE // 4))
    for count, enough in ((8, _ENOUGH_BLOCKS), (32, FEWEST_BLOCKS)):
        windows = [w for w in spread_windows(source.shape, _WINDOW, count) if min(w.height, w.width) >= SIDE]
        found = _chosen(np.concatenate([cut_blocks(with_gaps(source.read(w))) for w in windows], axis=1))
        if np.count_nonzero(_varying(found)) >= enough or rows * columns <= (count * _WINDOW) ** 2 / 2:
            return found
    for strip in Window(0, 0, rows - rows % SIDE, columns).tiles(_WINDOW, columns):
        found = _chosen(np.concatenate([found, cut_blocks(with_gaps(source.read(strip)))], axis=1))
    return found


def _varying(blocks: Array) -> Array:
    """Mark the blocks that have more than one value."""
    flat = blocks.reshape(*blocks.shape[:2], SIDE * SIDE)
    # Comparing two samples nearly always settles it, which is quicker.
    varying = np.asarray(((flat[..., 0] > flat[..., -1]) | (flat[..., 0] < flat[..., -1])).any(axis=0))
    rest = flat[:, ~varying]
    varying[~varying] = (np.fmax.reduce(rest, axis=2) > np.fmin.reduce(rest, axis=2)).any(axis=0)
    return varying


def _usable(blocks: Array) -> Mask:
    """Mark the blocks to measure: those without gaps if there are enough, and varying ones if any vary."""
    missing = np.isnan(blocks)
    gaps = np.count_nonzero(missing.any(axis=0), axis=(1, 2)) if missing.any() else np.zeros(blocks.shape[1])
    varying = _varying(blocks)
    for chosen in (varying & (gaps == 0), varying & (gaps <= SIDE * SIDE / 2)):
        if np.count_nonzero(chosen) >= _ENOUGH_BLOCKS / 4:
            break
    return np.asarray(chosen if chosen.any() else gaps == 0)


def _chosen(blocks: Array) -> Array:
    indices = np.flatnonzero(_usable(blocks))
    if len(indices) > _MOST_BLOCKS:
        indices = indices[np.linspace(0, len(indices) - 1, _MOST_BLOCKS).astype(int)]
    return blocks if len(indices) == blocks.shape[1] else blocks[:, indices]


def closed_gaps(blocks: Floats) -> Floats:
    """Fill each block's gaps with its mean, and stretch the rest about that to preserve the variance."""
    gaps = np.isnan(blocks)
    if not gaps.any():
        return blocks
    mean = np.nanmean(blocks, axis=(2, 3), keepdims=True)
    stretch = (1 - gaps.mean(axis=(2, 3), keepdims=True, dtype=np.float32)) ** -0.5
    return np.asarray(mean + np.where(gaps, 0, blocks - mean) * stretch, np.float32)


class SampleWindows(Sequence[Floats]):
    """Windows for data-driven thresholds, read only if a method asks for them."""

    def __init__(self, shape: tuple[int, ...], read: Callable[[Window], Floats]) -> None:
        self._shape, self._read = shape, read

    @cached_property
    def _windows(self) -> list[Floats]:
        if self._shape[-2] * self._shape[-1] <= _WHOLE_SAMPLE_PIXELS:
            return [self._read(Window.whole(self._shape))]
        for count in (3, 8):
            windows = [self._read(window) for window in spread_windows(self._shape, _SAMPLE_SIDE, count, 64)]
            usable = [window for window in windows if np.isfinite(window).mean() > 0.25]
            if len(usable) >= 3:
                break
        return usable[:: len(usable) // 12 + 1] or [max(windows, key=lambda each: np.isfinite(each).sum())]

    def __len__(self) -> int:
        return len(self._windows)

    def __getitem__(self, index: Any) -> Any:
        return self._windows[index]

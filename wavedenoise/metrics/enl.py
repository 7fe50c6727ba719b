"""The equivalent number of looks, mean² / variance, and the homogeneous windows in which to take it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavedenoise.array_types import Array
from wavedenoise.kernels.jit import kernel
from wavedenoise.metrics.sums import Sums
from wavedenoise.window import Window

CELL = 8
_SIDES = (8, 4, 2)
"""Of a window, in cells, by preference. What a strong filter leaves varies over tens of pixels, and a
smaller window would take that for the mean and so overstate the ENL."""
_MOST_WINDOWS = 8
_AS_FLAT = 2.0
"""Speckle alone makes equally homogeneous windows differ this much in roughness. Taking only the very
flattest would pick those whose speckle happens to be weak."""
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Moments(Sums):
    """Of intensity before and after, in one window."""

    count: float = 0.0
    before: float = 0.0
    squared_before: float = 0.0
    after: float = 0.0
    squared_after: float = 0.0

    @classmethod
    def of(cls, before: Array, after: Array) -> "Moments":
        """NaN marks the pixels to leave out."""
        counted = ~np.isnan(before)
        old, new = before[counted], after[counted]
        with np.errstate(over="ignore"):
            return cls(old.size, *(float(x.sum()) for x in (old, old * old, new, new * new)))


@dataclass(frozen=True, slots=True)
class FlatWindow:
    """Variance over squared mean, which is 1 / ENL, before and after."""

    window: Window
    variation_before: float
    variation_after: float


def flat_window(window: Window, moments: Moments) -> FlatWindow | None:
    """None where there is no positive intensity to measure."""
    if moments.count < 2 or not (moments.before > 0 and moments.after > 0):
        return None
    before = moments.count * moments.squared_before / moments.before / moments.before - 1
    after = moments.count * moments.squared_after / moments.after / moments.after - 1
    if not np.isfinite(before + after):
        return None
    return FlatWindow(window, before if before > _ROUNDING else 0.0, after if after > _ROUNDING else 0.0)


def cell_means(before: Array, after: Array) -> Array:
    """(4, rows, columns) of cells: the mean and the mean square before, then after. NaN if a pixel is."""
    cells = np.empty((4, before.shape[0] // CELL, before.shape[1] // CELL))
    _cell_means(before, cells[0], cells[1])
    _cell_means(after, cells[2], cells[3])
    return cells


def find_flat_windows(patches: Sequence[Window], cells: Array) -> list[FlatWindow]:
    """Chosen on the input alone. `cells` stacks the `cell_means` of each patch.

    Roughness is the variation between the means of cells. It sees edges, slopes and bright targets but
    hardly any of the variance within cells, which is nearly all that the input's ENL measures.
    """
    with np.errstate(all="ignore"):
        # A constant cell is saturated or filled in, and has no noise to measure.
        varied = cells[:, 1] > np.square(cells[:, 0]) * (1 + _ROUNDING)
        levels = np.where(varied, cells[:, 0], np.nan)
        for side in _SIDES:
            if 2 * side > min(levels.shape[1:]) and (len(patches) == 1 or side > min(levels.shape[1:])):
                continue
            step = max(1, side // 4)
            mean, square = (_window_means(x, side, step) for x in (levels, levels * levels))
            roughness = np.where(mean > 0, np.maximum(square / (mean * mean) - 1, 0), np.nan)
            if np.isfinite(roughness).any():
                flat = np.argwhere(roughness <= _AS_FLAT * np.nanmin(roughness)) * (1, step, step)
                return _apart(patches, cells, flat, side)
    return []


def _window_means(values: Array, side: int, step: int) -> Array:
    down = sliding_window_view(values, side, axis=1)[:, ::step].mean(axis=-1)
    return np.asarray(sliding_window_view(down, side, axis=2)[:, :, ::step].mean(axis=-1))


def _apart(patches: Sequence[Window], cells: Array, candidates: Array, side: int) -> list[FlatWindow]:
    """A few of the candidates (patch, row, column), from all over the list, that do not overlap."""
    chosen: list[FlatWindow | None] = []
    while len(candidates) and len(chosen) < _MOST_WINDOWS:
        pick = candidates[len(candidates) * (2 * len(chosen) + 1) // (2 * _MOST_WINDOWS)]
        candidates = candidates[(np.abs(candidates - pick) >= (1, side, side)).any(axis=1)]
        patch, row, column = pick.tolist()
        top, left = patches[patch].top + row * CELL, patches[patch].left + column * CELL
        sums = cells[patch, :, row : row + side, column : column + side].sum(axis=(1, 2))
        window = Window(top, left, top + side * CELL, left + side * CELL)
        chosen.append(flat_window(window, Moments(side * side, *sums.tolist())))
    return [found for found in chosen if found]


@kernel
def _cell_means(values: Array, means: Array, mean_squares: Array) -> None:
    for row in range(means.shape[0]):
        for column in range(means.shape[1]):
            total = squares = 0.0
            for i in range(CELL):
                for j in range(CELL):
                    value = values[row * CELL + i, column * CELL + j]
                    total += value
                    squares += value * value
            means[row, column] = total / (CELL * CELL)
            mean_squares[row, column] = squares / (CELL * CELL)

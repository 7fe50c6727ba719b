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
"""The sides of a window in cells, in order of preference. What a strong filter leaves varies over tens of
pixels, and a smaller window would take that for the mean and so overstate the ENL."""
_MOST_WINDOWS = 8
_AS_FLAT = 2.0
"""Speckle alone makes equally homogeneous windows differ this much in roughness. Taking only the very
flattest would pick those whose speckle happens to be weak."""
_ROUNDING = 1e-13


@dataclass(frozen=True)
class IntensitySums(Sums):
    """The sums of intensity and of its square in one window, before and after denoising."""

    count: float = 0.0
    before: float = 0.0
    squared_before: float = 0.0
    after: float = 0.0
    squared_after: float = 0.0

    @classmethod
    def of(cls, before: Array, after: Array) -> "IntensitySums":
        """Sum over the pixels that are not NaN."""
        counted = ~np.isnan(before)
        old, new = before[counted], after[counted]
        with np.errstate(over="ignore"):
            return cls(old.size, *(float(x.sum()) for x in (old, old * old, new, new * new)))


@dataclass(frozen=True, slots=True)
class FlatWindow:
    """A window with its variation, which is variance / mean² or 1 / ENL, before and after denoising."""

    window: Window
    variation_before: float
    variation_after: float


def flat_window(window: Window, sums: IntensitySums) -> FlatWindow | None:
    """Compute a window's variations, or return None if it has no positive intensity."""
    if sums.count < 2 or not (sums.before > 0 and sums.after > 0):
        return None
    before = sums.count * sums.squared_before / sums.before / sums.before - 1
    after = sums.count * sums.squared_after / sums.after / sums.after - 1
    if not np.isfinite(before + after):
        return None
    return FlatWindow(window, before if before > _ROUNDING else 0.0, after if after > _ROUNDING else 0.0)


def cell_means(before: Array, after: Array) -> Array:
    """Return (4, rows, columns): each cell's mean and mean square, before and after. NaN spreads to them."""
    cells = np.empty((4, before.shape[0] // CELL, before.shape[1] // CELL))
    _cell_means(before, cells[0], cells[1])
    _cell_means(after, cells[2], cells[3])
    return cells


def find_flat_windows(patches: Sequence[Window], cells: Array) -> list[FlatWindow]:
    """Find the least rough windows of the input. `cells` stacks the `cell_means` of each patch.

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
                return _choose_apart(patches, cells, flat, side)
    return []


def _window_means(values: Array, side: int, step: int) -> Array:
    down = sliding_window_view(values, side, axis=1)[:, ::step].mean(axis=-1)
    return np.asarray(sliding_window_view(down, side, axis=2)[:, :, ::step].mean(axis=-1))


def _choose_apart(patches: Sequence[Window], cells: Array, candidates: Array, side: int) -> list[FlatWindow]:
    """Choose a few candidates (patch, row, column) that do not overlap, from all over the list."""
    chosen: list[FlatWindow | None] = []
    while len(candidates) and len(chosen) < _MOST_WINDOWS:
        pick = candidates[len(candidates) * (2 * len(chosen) + 1) // (2 * _MOST_WINDOWS)]
        candidates = candidates[(np.abs(candidates - pick) >= (1, side, side)).any(axis=1)]
        patch, row, column = pick.tolist()
        top, left = patches[patch].top + row * CELL, patches[patch].left + column * CELL
        sums = cells[patch, :, row : row + side, column : column + side].sum(axis=(1, 2))
        window = Window(top, left, top + side * CELL, left + side * CELL)
        chosen.append(flat_window(window, IntensitySums(side * side, *sums.tolist())))
    return [found for found in chosen if found]


# NumPy's `mean` over a reshaped array takes eight times as long.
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

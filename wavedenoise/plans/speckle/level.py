"""Restores the local mean intensity, which a filter in the log domain keeps only for ideal speckle."""

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import kernel
from wavedenoise.resampling import enlarged, smoothed
from wavedenoise.window import Window

CELL = 16
REACH = 2 * CELL
_LOBE = 2
_MOST = 2.0


def surroundings(window: Window, shape: tuple[int, ...]) -> Window:
    """Return the window that must be filtered before this one can be levelled."""
    return window.aligned(CELL).grown(REACH).within(Window.whole(shape))


def levelled(observed: Floats, filtered: Floats, target_ratio: float, inner: Window) -> Floats:
    """Return `inner` of `filtered`, times a smooth gain that gives it the local mean of `observed`.

    Pixels where `filtered` is 0, and targets that exceed it by `target_ratio`, do not count and come out as
    0. The gain is a mean of the ratios of small cells, weighted by amplitude. Weighted by intensity, a bright
    cell would outweigh the dark ones beside it.
    """
    rows, columns = observed.shape
    sums = np.zeros((3, -(-rows // CELL), -(-columns // CELL)))
    if target_ratio < np.inf:
        _clear_targets(observed, filtered, np.float32(target_ratio))
    _add_cells(observed, filtered, sums)
    ratio = np.clip(sums[0] / np.maximum(sums[1], 1e-300), 1 / _MOST, _MOST)
    weight = np.sqrt(sums[1] * sums[2])
    total, count = smoothed(np.stack([ratio * weight, weight])) + 1e-30
    gains = enlarged((total / count).astype(np.float32), CELL, axes=(-1,))
    result = np.empty((inner.height, inner.width), np.float32)
    _apply_gains(filtered, gains, inner.top, inner.left, result)
    return result


@kernel
def _clear_targets(observed: Floats, filtered: Floats, target_ratio: np.float32) -> None:
    """Zero `filtered` at each target and at brighter pixels near it, so no lobe is kept without its peak."""
    rows, columns = observed.shape
    cleared = []
    for y in range(rows):
        seen, smooth, count = observed[y], filtered[y], 0
        for x in range(columns):
            count += (smooth[x] > 0) & (seen[x] > target_ratio * smooth[x])
        for x in range(columns if count else 0):
            if smooth[x] > 0 and seen[x] > target_ratio * smooth[x]:
                cleared.append((y, x))
    for y, x in cleared:
        for row in range(max(y - _LOBE, 0), min(y + _LOBE + 1, rows)):
            for column in range(max(x - _LOBE, 0), min(x + _LOBE + 1, columns)):
                if observed[row, column] >= observed[y, x]:
                    filtered[row, column] = 0


@kernel
def _add_cells(observed: Floats, filtered: Floats, sums: Floats) -> None:
    """Add up the observed intensity, the filtered intensity and the number of pixels in each cell."""
    rows, columns = observed.shape
    lines = np.zeros((3, columns), np.float32)
    seen_sums, smooth_sums, counts = lines[0], lines[1], lines[2]
    for y in range(rows):
        seen, smooth = observed[y], filtered[y]
        for x in range(columns):
            ordinary = (smooth[x] > 0) & (seen[x] < np.inf)
            smooth[x] = smooth[x] if ordinary else np.float32(0)
            seen_sums[x] += seen[x] if ordinary else np.float32(0)
            smooth_sums[x] += smooth[x]
            counts[x] += np.float32(ordinary)
        if y % CELL == CELL - 1 or y == rows - 1:
            for part in range(3):
                for x in range(columns):
                    sums[part, y // CELL, x // CELL] += lines[part, x]
                    lines[part, x] = 0


@kernel
def _apply_gains(filtered: Floats, gains: Floats, top: int, left: int, result: Floats) -> None:
    """Multiply by `gains`, which has one row for each row of cells, interpolating between their centres."""
    rows, columns = result.shape
    for y in range(rows):
        place = min(max((top + y + 0.5) / CELL - 0.5, 0), len(gains) - 1)
        upper, lower = gains[int(place), left:], gains[min(int(place) + 1, len(gains) - 1), left:]
        smooth, line, share = filtered[top + y, left:], result[y], np.float32(place - int(place))
        for x in range(columns):
            line[x] = smooth[x] * (upper[x] + share * (lower[x] - upper[x]))

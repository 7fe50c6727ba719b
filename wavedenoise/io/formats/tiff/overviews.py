"""Rebuilds overviews from rows as they are written, each level from the one before."""

import numpy as np

from wavedenoise.array_types import Array


class Reducer:
    """Shrinks one plane to a given size, by the mean of the valid pixels that each new pixel covers."""

    def __init__(self, before: tuple[int, ...], after: tuple[int, ...], *, nearest: bool) -> None:
        self._row_taps = _taps(before[0], after[0], nearest)
        self._column_taps = _taps(before[1], after[1], nearest)
        self._pending: Array | None = None
        self._top = self._done = 0

    def reduce(self, rows: Array) -> Array:
        """The new rows that these complete. Both are floats, and NaN at invalid pixels."""
        if self._pending is not None and len(self._pending):
            rows = np.concatenate([self._pending, rows])
        ready = int(np.searchsorted(self._row_taps[-1], self._top + len(rows)))
        taps = self._row_taps[:, self._done : ready] - self._top
        with np.errstate(invalid="ignore", over="ignore"):
            means = self._sums(rows, taps) / (len(taps) * len(self._column_taps))
            if np.isnan(means).any():
                valid = ~np.isnan(rows)
                means = self._sums(np.where(valid, rows, 0), taps) / self._sums(
                    valid.astype(rows.dtype), taps
                )
        used = len(rows)
        if ready < self._row_taps.shape[1]:
            used = min(used, int(self._row_taps[0, ready]) - self._top)
        self._pending, self._top, self._done = rows[used:].copy(), self._top + used, ready
        return np.asarray(means)

    def _sums(self, rows: Array, row_taps: Array) -> Array:
        for axis, taps in enumerate((row_taps, self._column_taps)):
            total = rows.take(taps[0], axis)
            for tap in taps[1:]:
                total += rows.take(tap, axis)
            rows = total
        return rows


def _taps(before: int, after: int, nearest: bool) -> Array:
    """(taps, after): evenly spread positions under each new pixel, which are all of them at a whole ratio."""
    count = 1 if nearest else max(1, round(before / after))
    positions = np.arange(after) + (np.arange(count)[:, None] + 0.5) / count
    return np.asarray((positions * (before / after)).astype(np.intp))

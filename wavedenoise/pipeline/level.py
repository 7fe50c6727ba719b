"""Restores the local mean intensity, which a filter in the log domain keeps only for ideal speckle."""

import numpy as np

from wavedenoise.arrays import Floats
from wavedenoise.jit import kernel
from wavedenoise.pipeline.fill import enlarged, smoothed

CELL = 16
REACH = 2 * CELL
_MOST = 2.0


def level_gain(observed: Floats, filtered: Floats) -> Floats:
    """A smooth gain that gives `filtered` the local mean of `observed`. Pixels where `filtered` is 0 do not count.

    It is a mean of the ratios of small cells, so that a bright cell cannot outvote the dark ones beside it.
    """
    rows, columns = observed.shape
    sums = np.zeros((3, -(-rows // CELL), -(-columns // CELL)))
    _add_cells(observed, filtered, sums)
    ratio = np.clip(sums[0] / np.maximum(sums[1], 1e-300), 1 / _MOST, _MOST)
    total, count = smoothed(np.stack([ratio * sums[2], sums[2]])) + 1e-6
    return np.asarray(enlarged((total / count).astype(np.float32), CELL)[:rows, :columns])


@kernel
def _add_cells(observed: Floats, filtered: Floats, sums: Floats) -> None:
    rows, columns = observed.shape
    lines = np.zeros((3, columns), np.float32)
    for y in range(rows):
        seen, smooth = observed[y], filtered[y]
        for x in range(columns):
            counts = smooth[x] > 0
            lines[0, x] += seen[x] if counts else np.float32(0)
            lines[1, x] += smooth[x]
            lines[2, x] += np.float32(counts)
        if y % CELL == CELL - 1 or y == rows - 1:
            for part in range(3):
                for x in range(columns):
                    sums[part, y // CELL, x // CELL] += lines[part, x]
                    lines[part, x] = 0

"""Bright point targets. The logarithm hides them: 25 dB over single-look clutter is only 4.5 deviations there."""

import numpy as np

from wavedenoise.arrays import Floats
from wavedenoise.jit import kernel

REACH = 6
_GUARD = 2
"""A target's own main lobe is no part of its surroundings."""


@kernel
def lower_targets(log_intensity: Floats, excess: float, lowered: Floats) -> None:
    """In `lowered`, a copy, put the level of its surroundings for each pixel that exceeds that by `excess`.

    The level is that of the brightest of four lines through the pixel, so edges and lines are not targets.
    """
    rows, columns = log_intensity.shape
    limit = np.float32(excess)
    for y in range(rows):
        line = log_intensity[y]
        above, below = log_intensity[max(y - _GUARD, 0)], log_intensity[min(y + _GUARD, rows - 1)]
        for x in range(columns):
            # Nearly every pixel fails this cheaper test.
            if line[x] - min(above[x], below[x]) > limit:
                level = _surroundings(log_intensity, y, x, line[x] - limit)
                if line[x] - level > limit:
                    lowered[y, x] = level


@kernel
def _surroundings(log_intensity: Floats, y: int, x: int, enough: float) -> float:
    rows, columns = log_intensity.shape
    brightest = -np.inf
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        total, count = 0.0, 0
        for step in range(-REACH, REACH + 1):
            row, column = y + step * down, x + step * across
            if abs(step) >= _GUARD and 0 <= row < rows and 0 <= column < columns:
                total += log_intensity[row, column]
                count += 1
        brightest = max(brightest, total / count if count else log_intensity[y, x])
        if brightest >= enough:
            break
    return brightest

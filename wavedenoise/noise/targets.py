"""Lone pixels that speckle cannot explain.

The logarithm hides a bright point target: 25 dB over single-look clutter is only 4.5 σ there. And
it makes a pit of each power that noise subtraction left just above zero.
"""

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import kernel

REACH = 6
_GUARD = 2
"""A target's own main lobe is no part of its surroundings."""


@kernel
def tame_outliers(log_intensity: Floats, excess: float, depth: float, tamed: Floats) -> None:
    """In `tamed`, a copy, a pixel `excess` above its surroundings takes their level; none lies `depth` below.

    It must stand out from each of four lines through it, so edges and lines are not outliers.
    """
    rows, columns = log_intensity.shape
    high, low = np.float32(excess), np.float32(-depth)
    upright = np.empty(columns, np.float32)
    for y in range(rows):
        # Nearly every pixel is cleared by the upright line alone, which is summed a row at a time.
        upright[:] = 0
        count = 0
        for row in range(max(y - REACH, 0), min(y + REACH + 1, rows)):
            if abs(row - y) >= _GUARD:
                other = log_intensity[row]
                count += 1
                for x in range(columns):
                    upright[x] += other[x]
        line, weight, suspects = log_intensity[y], np.float32(1 / max(count, 1)), 0
        for x in range(columns):
            upright[x] = line[x] - upright[x] * weight
            suspects += (upright[x] > high) | (upright[x] < low)
        for x in range(columns if suspects else 0):
            if upright[x] > high or upright[x] < low:
                darkest, brightest = _surroundings(log_intensity, y, x)
                tamed[y, x] = brightest if line[x] - brightest > high else max(line[x], darkest + low)


@kernel
def _surroundings(log_intensity: Floats, y: int, x: int) -> tuple[float, float]:
    rows, columns = log_intensity.shape
    darkest, brightest = np.inf, -np.inf
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        total, count = 0.0, 0
        for step in range(-REACH, REACH + 1):
            row, column = y + step * down, x + step * across
            if abs(step) >= _GUARD and 0 <= row < rows and 0 <= column < columns:
                total += log_intensity[row, column]
                count += 1
        level = total / count if count else log_intensity[y, x]
        darkest, brightest = min(darkest, level), max(brightest, level)
    return darkest, brightest

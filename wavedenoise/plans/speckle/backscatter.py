"""Reads SAR samples as intensity, and tells a swath's zero border from the zeros inside valid data."""

import numpy as np

from wavedenoise.array_types import Array, Mask, SarScale
from wavedenoise.kernels.jit import kernel
from wavedenoise.noise.model import NoiseModel
from wavedenoise.sar.radiometry import to_intensity
from wavedenoise.source import Source
from wavedenoise.window import Window

BORDER_RUN = 16
"""This many zeros in a line are a border. Fewer are samples too dark to register."""
_RUN_OVER_A_FLOOR = 48
"""Replaces BORDER_RUN where thermal noise was subtracted, since half of the water may then be zeros."""
LOG_LIMIT = 60.0
"""The largest log of a relative intensity that counts as valid."""
FILL = -900
"""At or below this, a sample is an undeclared fill such as -9999: no dB value or power gets there."""
USUAL_FILLS = -9999, -32767, -32768
_DB_BORDER = -90
"""In dB, runs at or below this are a border as runs of zeros are."""


def read_backscatter(
    source: Source, window: Window, scale: SarScale, noise: NoiseModel
) -> tuple[Array, Mask | None]:
    """Return a window's samples (their intensity, if complex), and which are valid (None if all)."""
    block = source.read(window)
    values = to_intensity(block.values, "intensity") if source.dtype.kind == "c" else block.values
    valid = block.valid
    lowest = values.min()
    if values.dtype.kind != "u" and not (float(lowest) > FILL and np.isfinite(values.max())):
        sound = np.isfinite(values) & (values > np.float32(min(FILL, -2 * noise.floor * noise.is_signed)))
        sound &= ~np.isin(values, USUAL_FILLS) if noise.is_signed else True
        valid = sound if valid is None else valid & sound
    if noise.fill is not None:
        valid = (values != noise.fill) & (True if valid is None else valid)
    if not lowest > 0 and _is_blank(values, scale).any():
        run = border_run(noise)
        whole = Window.whole(source.shape)
        region = window.grown(run).within(whole)
        border = np.zeros((region.height, region.width), bool)
        _mark_runs(_is_blank(source.read(region).values[0], scale), run, border)
        inside = ~border[None][window.relative_to(region).index]
        valid = inside if valid is None else valid & inside
    return values, None if valid is None or valid.all() else valid


def border_run(noise: NoiseModel) -> int:
    return _RUN_OVER_A_FLOOR if noise.floor else BORDER_RUN


def _is_blank(values: Array, scale: SarScale) -> Mask:
    return np.asarray((values == 0) | (values <= _DB_BORDER) if scale == "db" else values == 0)


@kernel
def _mark_runs(zeros: Mask, run: int, marked: Mask) -> None:
    """Mark every run of at least `run` zeros along a row or a column."""
    heights = np.zeros(zeros.shape[1], np.int32)
    for y in range(zeros.shape[0]):
        width = 0
        for x in range(zeros.shape[1]):
            if not (zeros[y, x] or heights[x] or width):
                continue
            width = width + 1 if zeros[y, x] else 0
            heights[x] = heights[x] + 1 if zeros[y, x] else 0
            if width >= run:
                for back in range(run if width == run else 1):
                    marked[y, x - back] = True
            if heights[x] >= run:
                for back in range(run if heights[x] == run else 1):
                    marked[y - back, x] = True

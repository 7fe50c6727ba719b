"""The values that show as black and as white, for a picture whose format forces another range on it."""

from dataclasses import replace

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.image import Frame
from wavedenoise.pipeline.survey import spread_windows, with_gaps
from wavedenoise.source import Block

_SIDE, _WINDOWS, _CELL = 256, 4, 4
_ODD_SHARE = 0.02
"""So much of a picture may lie outside its range, as the highlights of a render do."""
_LEEWAY = 0.15
"""By this share of the range, noise or sharpening may overshoot."""
_DARKEST = 1 / 16
"""A picture that stays under this share of a range was not made for it."""


def display_range(frame: Frame) -> tuple[float, float]:
    """Return black and white: the type's own for up to 16 unsigned bits, and 0 and 1 for floats that fit.

    Other samples declare no range. They get a customary one if they fill it, and otherwise their own.
    """
    if frame.peak or (frame.dtype.kind == "u" and frame.dtype.itemsize <= 2):
        return 0, frame.peak or int(np.iinfo(frame.dtype).max)
    windows = list(_stored_windows(frame))
    values = np.concatenate([window[np.isfinite(window)] for window in windows])
    if not values.size:
        return 0, 1
    # The extremes may be flags such as -9999, which would leave no contrast for the picture.
    inner = values[(values > values.min()) & (values < values.max())]
    low, high = (
        float(bound(inner if inner.size > values.size / 100 else values)) for bound in (np.min, np.max)
    )
    means = np.concatenate([_cell_means(window.clip(low, high)) for window in windows])
    dark, bright = np.quantile(means, [_ODD_SHARE, 1 - _ODD_SHARE]) if means.size else (low, high)
    is_integer = frame.dtype.kind in "iu" and not frame.is_complex
    for white in (255, int(np.iinfo(frame.dtype).max)) if is_integer else (1, 255):
        is_filled = white == 1 or high > _DARKEST * white
        if is_filled and dark >= -_LEEWAY * white and bright <= (1 + _LEEWAY) * white:
            return 0, white
    return min(low, 0), high if high > min(low, 0) else low + 1


def _stored_windows(frame: Frame) -> list[Array]:
    """Read a sample of the picture in the units that an output has, with NaN where it is invalid."""
    stored = frame if frame.is_complex else replace(frame, unpacked=False, passed_over=None)
    windows = list(spread_windows(frame.raster.shape, _SIDE, _WINDOWS))
    blocks: list[Block] = [layer.read(window) for layer in stored.layers for window in windows]
    return list(map(with_gaps, blocks))


def _cell_means(values: Array) -> Array:
    """Average the noise away, so that it does not pass for the picture's range."""
    channels, rows, columns = values.shape[0], values.shape[1] // _CELL, values.shape[2] // _CELL
    cells = values[:, : rows * _CELL, : columns * _CELL].reshape(channels, rows, _CELL, columns, _CELL)
    means = cells.mean(axis=(2, 4), dtype=float)
    return np.asarray(means[np.isfinite(means)])

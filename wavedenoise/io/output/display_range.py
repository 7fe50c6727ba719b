"""Finds the values that show as black and white, for a format that forces another range on a picture."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.model.alpha import opaque
from wavedenoise.io.model.image import Frame
from wavedenoise.noise.extremes import WithoutFlags, find_extremes, spread_strips
from wavedenoise.source import Source, with_gaps

_CELL = 4
_ODD_SHARE = 0.003
"""The share of a picture that may lie beyond each end of its range, as hot pixels and point targets do."""
_HEADROOM = 0.5
"""The range grows by up to this share to take those pixels in."""
_LEEWAY = 0.15
"""Noise or sharpening may overshoot a customary range by this share."""
_MOST = 0.75
"""This share of a picture must lie in a customary range, for the rest to be highlights."""
_DARKEST = 1 / 16
"""A picture that stays under this share of a range was not made for it."""


def display_range(frame: Frame) -> tuple[float, float]:
    """Return black and white: the type's own for up to 16 unsigned bits, and 0 and 1 for floats that fit.

    Other samples declare no range. They get a customary one if they fill it, and otherwise their own.
    """
    if frame.peak or (frame.dtype.kind == "u" and frame.dtype.itemsize <= 2):
        return 0, opaque(frame)
    layers = (frame if frame.is_complex else replace(frame, unpacked=False)).layers
    means = np.concatenate([means for layer in layers for means in _cell_means(layer)])
    if not means.size:
        return 0, 1
    low, dark, middle, most, bright, high = np.quantile(means, [0, _ODD_SHARE, 0.5, _MOST, 1 - _ODD_SHARE, 1])
    is_integer = frame.dtype.kind in "iu" and not frame.is_complex
    for white in (255, int(np.iinfo(frame.dtype).max)) if is_integer else (1, 255):
        holds_all = bright <= (1 + _LEEWAY) * white and (white == 1 or bright > _DARKEST * white)
        holds_most = white == 1 and most <= 1 and middle > _DARKEST
        if dark >= -_LEEWAY * white and middle <= white and (holds_all or holds_most):
            return 0, white
    if dark < bright:
        low, high = (
            max(low, dark - _HEADROOM * (bright - dark)),
            min(high, bright + _HEADROOM * (bright - dark)),
        )
    # Light starts at zero, but a temperature in kelvin would have no contrast if it did.
    low = 0 if 0 < low < high / 2 or low == high > 0 else low
    return float(low), float(high if high > low else low + 1)


def _cell_means(source: Source) -> Iterator[Array]:
    """Yield the means of small squares of valid pixels, in which the noise does not pass for the range."""
    if source.dtype.kind != "c" and (flags := find_extremes(source).flags):
        source = WithoutFlags(source, [flag.value for flag in flags])
    for strip in spread_strips(source.shape):
        values = with_gaps(source.read(strip))
        totals = np.stack([np.nan_to_num(values), np.isfinite(values)]).astype(float)
        for axis in (2, 3):
            totals = np.add.reduceat(totals, np.arange(0, totals.shape[axis], _CELL), axis)
        sums, counts = totals
        yield np.asarray(sums[counts > 0] / counts[counts > 0], np.float32)

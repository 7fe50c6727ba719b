"""Turns each patch's colour axes to follow its own detail, and back.

`training.cascade.colour_axes` is the plain statement. Coefficients come and go in the picture's units, and
are turned in deviations. `shares` has a row for each band of one channel: how far that band is turned.
"""

from typing import Any

from wavedenoise.arrays import Floats
from wavedenoise.jit import kernel_step
from wavedenoise.shrinkage.cascade.layers import DEVIATION, INVERSE, INVERSE_LEVEL, LEVEL, SLOPES
from wavedenoise.shrinkage.cascade.layout import KEPT, TURN_PRIOR
from wavedenoise.vectors import LANES, load, load_one, root, spread, store

_BANDS = KEPT * KEPT
_NOTES = 6 * _BANDS
"""Where a patch's notes start, after the three channels of the estimate and of the residual."""


@kernel_step
def enter(shares: Floats, bands: Floats, values: Floats, at: int) -> None:
    """Note how chroma follows luma in each patch, and turn the estimate and the residual."""
    for j in range(0, values.shape[1], LANES):
        inverses = _of_channels(values, at + _NOTES + INVERSE_LEVEL, j)
        energy, with_red, with_green = spread(TURN_PRIOR), spread(0.0), spread(0.0)
        for band in range(1, _BANDS):
            luma, red, green = _in_deviations(bands, band, values, at, j, inverses)
            share = load_one(shares, band, 0)
            weighted = share * luma / root(luma * luma + red * red + green * green + 1.0)
            energy = energy + weighted * share * luma
            with_red, with_green = with_red + weighted * red, with_green + weighted * green
        store(values, at + _NOTES + SLOPES, j, with_red / energy)
        store(values, at + _NOTES + SLOPES + 1, j, with_green / energy)
    _turn(shares, bands, values, at, 1.0, values, at, 2)


@kernel_step
def leave(shares: Floats, bands: Floats, values: Floats, at: int, changes: Floats, changes_at: int) -> None:
    _turn(shares, bands, values, at, -1.0, changes, changes_at, 1)


@kernel_step
def _turn(
    shares: Floats, bands: Floats, values: Floats, at: int, way: float, out: Floats, out_at: int, sets: int
) -> None:
    """That many sets of three channels in `out`, by the slopes noted in `values`."""
    for band in range(_BANDS):
        share = load_one(shares, band, 0) * way
        for j in range(0, values.shape[1], LANES):
            to_red = share * load(values, at + _NOTES + SLOPES, j)
            to_green = share * load(values, at + _NOTES + SLOPES + 1, j)
            cosine = 1.0 / root(to_red * to_red + to_green * to_green + 1.0)
            to_red, to_green, half = to_red * cosine, to_green * cosine, 1.0 / (cosine + 1.0)
            inverses = _of_channels(values, at + _NOTES + INVERSE_LEVEL, j)
            level_at = at + _NOTES + LEVEL
            for first in range(out_at, out_at + sets * 3 * _BANDS, 3 * _BANDS):
                luma, red, green = _in_deviations(bands, band, out, first, j, inverses)
                along = luma * cosine + red * to_red + green * to_green
                halfway = (luma + along) * half
                row, channel = band, 0
                for turned in (along, red - to_red * halfway, green - to_green * halfway):
                    deviation = load_one(bands, row, DEVIATION) * load(values, level_at + channel, j)
                    store(out, first + row, j, turned * deviation)
                    row, channel = row + _BANDS, channel + 1


@kernel_step
def _of_channels(values: Floats, at: int, j: int) -> tuple[Any, Any, Any]:
    return load(values, at, j), load(values, at + 1, j), load(values, at + 2, j)


@kernel_step
def _in_deviations(
    bands: Floats, band: int, values: Floats, at: int, j: int, inverses: tuple[Any, Any, Any]
) -> tuple[Any, Any, Any]:
    return (
        load(values, at + band, j) * (load_one(bands, band, INVERSE) * inverses[0]),
        load(values, at + _BANDS + band, j) * (load_one(bands, _BANDS + band, INVERSE) * inverses[1]),
        load(values, at + 2 * _BANDS + band, j) * (load_one(bands, 2 * _BANDS + band, INVERSE) * inverses[2]),
    )

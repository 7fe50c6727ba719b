"""Turns each patch's colour axes to follow its own detail, and back.

`training.cascade.colour_axes` is the plain statement. Coefficients come and go in the picture's units, and
are turned in σ. `shares` has a row for each subband of one channel: how far that subband is turned.
"""

from typing import Any

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import kernel_step
from wavedenoise.kernels.vectors import LANES, load, load_one, root, spread, store
from wavedenoise.shrinkage.cascade.layers import DEVIATION, INVERSE, INVERSE_LEVEL, LEVEL, SLOPES
from wavedenoise.shrinkage.cascade.layout import KEPT, TURN_PRIOR

_SUBBANDS = KEPT * KEPT
_NOTES = 6 * _SUBBANDS
"""Where a patch's notes start, after the three channels of the estimate and of the residual."""


@kernel_step
def enter(shares: Floats, subbands: Floats, values: Floats, at: int) -> None:
    """Note how chroma follows luma in each patch, and turn the estimate and the residual."""
    for j in range(0, values.shape[1], LANES):
        inverses = _of_channels(values, at + _NOTES + INVERSE_LEVEL, j)
        energy, with_red, with_green = spread(TURN_PRIOR), spread(0.0), spread(0.0)
        for subband in range(1, _SUBBANDS):
            luma, red, green = _in_stds(subbands, subband, values, at, j, inverses)
            share = load_one(shares, subband, 0)
            weighted = share * luma / root(luma * luma + red * red + green * green + 1.0)
            energy = energy + weighted * share * luma
            with_red, with_green = with_red + weighted * red, with_green + weighted * green
        store(values, at + _NOTES + SLOPES, j, with_red / energy)
        store(values, at + _NOTES + SLOPES + 1, j, with_green / energy)
    _turn(shares, subbands, values, at, 1.0, values, at, 2)


@kernel_step
def leave(
    shares: Floats, subbands: Floats, values: Floats, at: int, changes: Floats, changes_at: int
) -> None:
    _turn(shares, subbands, values, at, -1.0, changes, changes_at, 1)


@kernel_step
def _turn(
    shares: Floats, subbands: Floats, values: Floats, at: int, way: float, out: Floats, out_at: int, sets: int
) -> None:
    """That many sets of three channels in `out`, by the slopes noted in `values`."""
    for subband in range(_SUBBANDS):
        share = load_one(shares, subband, 0) * way
        for j in range(0, values.shape[1], LANES):
            to_red = share * load(values, at + _NOTES + SLOPES, j)
            to_green = share * load(values, at + _NOTES + SLOPES + 1, j)
            cosine = 1.0 / root(to_red * to_red + to_green * to_green + 1.0)
            to_red, to_green, half = to_red * cosine, to_green * cosine, 1.0 / (cosine + 1.0)
            inverses = _of_channels(values, at + _NOTES + INVERSE_LEVEL, j)
            level_at = at + _NOTES + LEVEL
            for first in range(out_at, out_at + sets * 3 * _SUBBANDS, 3 * _SUBBANDS):
                luma, red, green = _in_stds(subbands, subband, out, first, j, inverses)
                along = luma * cosine + red * to_red + green * to_green
                halfway = (luma + along) * half
                row, channel = subband, 0
                for turned in (along, red - to_red * halfway, green - to_green * halfway):
                    std = load_one(subbands, row, DEVIATION) * load(values, level_at + channel, j)
                    store(out, first + row, j, turned * std)
                    row, channel = row + _SUBBANDS, channel + 1


@kernel_step
def _of_channels(values: Floats, at: int, j: int) -> tuple[Any, Any, Any]:
    return load(values, at, j), load(values, at + 1, j), load(values, at + 2, j)


@kernel_step
def _in_stds(
    subbands: Floats, subband: int, values: Floats, at: int, j: int, inverses: tuple[Any, Any, Any]
) -> tuple[Any, Any, Any]:
    return (
        load(values, at + subband, j) * (load_one(subbands, subband, INVERSE) * inverses[0]),
        load(values, at + _SUBBANDS + subband, j)
        * (load_one(subbands, _SUBBANDS + subband, INVERSE) * inverses[1]),
        load(values, at + 2 * _SUBBANDS + subband, j)
        * (load_one(subbands, 2 * _SUBBANDS + subband, INVERSE) * inverses[2]),
    )

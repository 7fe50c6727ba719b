"""Turns each patch's colour axes to follow its own detail, and back.

`training.cascade.network.ColourAxes` is the plain version. Coefficients are turned in σ. `shares` has a row
for each subband of one channel: how far that subband is turned.
"""

from typing import Any

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import inlined_step, kernel_step
from wavedenoise.kernels.vectors import LANES, load, load_one, multiply_add, root, spread, store
from wavedenoise.shrinkage.learned.cascade.layers import DEVIATION, LEVEL, SLOPES
from wavedenoise.shrinkage.learned.cascade.layout import KEPT, TURN_PRIOR

_SUBBANDS = KEPT * KEPT
_NOTES = 6 * _SUBBANDS
"""Where a patch's notes start, after the three channels of the estimate and of the residual."""


@kernel_step
def enter(shares: Floats, values: Floats, at: int) -> None:
    """Measure how chroma follows luma in each patch, and rotate the estimate and the residual to match."""
    for j in range(0, values.shape[1], LANES):
        energy, with_red, with_green = spread(TURN_PRIOR), spread(0.0), spread(0.0)
        for subband in range(1, _SUBBANDS):
            luma, red, green = _of_channels(values, at + subband, j)
            share = load_one(shares, subband, 0)
            square = multiply_add(luma, luma, multiply_add(red, red, multiply_add(green, green, 1.0)))
            weighted = share * luma / root(square)
            energy = multiply_add(weighted, share * luma, energy)
            with_red = multiply_add(weighted, red, with_red)
            with_green = multiply_add(weighted, green, with_green)
        store(values, at + _NOTES + SLOPES, j, with_red / energy)
        store(values, at + _NOTES + SLOPES + 1, j, with_green / energy)
    for subband in range(_SUBBANDS):
        share = load_one(shares, subband, 0)
        for j in range(0, values.shape[1], LANES):
            rotation = _rotation(share, values, at, j)
            for row in at + subband, at + 3 * _SUBBANDS + subband:
                turned = _turned(rotation, _of_channels(values, row, j))
                for channel in range(3):
                    store(values, row + channel * _SUBBANDS, j, turned[channel])


@kernel_step
def leave(
    shares: Floats, subbands: Floats, values: Floats, at: int, changes: Floats, changes_at: int
) -> None:
    """Turn the changes back, and put them in the picture's units."""
    for subband in range(_SUBBANDS):
        share = load_one(shares, subband, 0) * -1.0
        for j in range(0, values.shape[1], LANES):
            turned = _turned(_rotation(share, values, at, j), _of_channels(changes, changes_at + subband, j))
            for channel in range(3):
                row = subband + channel * _SUBBANDS
                std = load_one(subbands, row, DEVIATION) * load(values, at + _NOTES + LEVEL + channel, j)
                store(changes, changes_at + row, j, turned[channel] * std)


@inlined_step
def _rotation(share: Any, values: Floats, at: int, j: int) -> tuple[Any, ...]:
    """Return that share of the slopes noted in `values`, their secant s, and 1 / (s (s + 1))."""
    red = share * load(values, at + _NOTES + SLOPES, j)
    green = share * load(values, at + _NOTES + SLOPES + 1, j)
    square = multiply_add(red, red, multiply_add(green, green, 1.0))
    secant = root(square)
    return red, green, secant, 1.0 / (square + secant)


@inlined_step
def _turned(rotation: Any, channels: Any) -> tuple[Any, ...]:
    (to_red, to_green, secant, inverse), (luma, red, green) = rotation, channels
    along = multiply_add(red, to_red, multiply_add(green, to_green, luma))
    back = multiply_add(luma, secant, along) * (0.0 - inverse)
    cosine = multiply_add(secant, inverse, inverse)
    return along * cosine, multiply_add(to_red, back, red), multiply_add(to_green, back, green)


@inlined_step
def _of_channels(values: Floats, row: int, j: int) -> tuple[Any, Any, Any]:
    return load(values, row, j), load(values, row + _SUBBANDS, j), load(values, row + 2 * _SUBBANDS, j)

"""The stationary wavelet transform, its shrinkage and its inverse as one pass over the rows of each level.

No detail band is ever whole: a row is analysed, shrunk and synthesised while it is in cache. Everything lies
in one float32 workspace of equal rows, and is addressed by its offset there. Convolutions keep only the part
that needs no padding, so each shortens a plane by its filter's span.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from wavedenoise.arrays import Array, Floats
from wavedenoise.jit import kernel

_FLOATS = types.CPointer(types.float32)
ROW_RULE = types.void(_FLOATS, types.CPointer(types.intp), types.intp, types.intp, types.intp, _FLOATS)
"""rule(work, rows, spare, target, count, constants) writes at `target` what `count` coefficients lose.

`rows` holds the offsets of the rows of their window, at its left edge. A row's room at `spare` is the rule's.
"""
LANES = 64
"""Rows are rounded up to this, which spares loops their scalar tails. What lies past a row is ignored."""


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(context: Any, array: Any, offset: Any) -> Any:
    """A bare pointer: unlike a slice it costs no reference count and no test for negative indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        return builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def _call_rule(context: Any, address: Any, arguments: Any) -> Any:
    """Call a `ROW_RULE` by its address, so that one compiled and cached kernel serves every rule."""

    def build(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        from llvmlite import ir

        unpacked = [builder.extract_value(values[1], index) for index in range(len(ROW_RULE.args))]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in unpacked])
        builder.call(builder.inttoptr(values[0], prototype.as_pointer()), unpacked)
        return context.get_dummy_value()

    return types.void(types.intp, arguments), build


@kernel
def _convolve(work: Any, target: int, source: int, step: int, taps: Any, length: int, count: int) -> None:
    """Taps come reversed, and in pairs: every wavelet has an even number."""
    first, second = taps[0], taps[1]
    for x in range(count):
        work[target + x] = first * work[source + x] + second * work[source + step + x]
    for tap in range(2, length, 2):
        first, second, at = taps[tap], taps[tap + 1], source + tap * step
        for x in range(count):
            work[target + x] += first * work[at + x] + second * work[at + step + x]


@kernel
def _merge(work: Any, target: int, lows: Any, apart: int, taps: Any, length: int, count: int) -> None:
    """Synthesis from low-pass terms at the offsets `lows`, and high-pass terms `apart` further on."""
    for tap in range(0, length, 2):
        a, b, c, d = taps[tap], taps[tap + 1], taps[length + tap], taps[length + tap + 1]
        p, q = lows[tap], lows[tap + 1]
        r, s = p + apart, q + apart
        if tap == 0:
            for x in range(count):
                work[target + x] = a * work[p + x] + b * work[q + x] + c * work[r + x] + d * work[s + x]
        else:
            for x in range(count):
                work[target + x] += a * work[p + x] + b * work[q + x] + c * work[r + x] + d * work[s + x]


@kernel
def _rounded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@kernel
def smooth(
    space: Floats, source: int, target: int, spare: int, rows: int, columns: int, taps: Floats, dilation: int
) -> None:
    """The next approximation, of `rows` by `columns`. Planes are given by their first row in `space`."""
    work, low, pitch, length = _pointer(space, 0), _pointer(taps, 0), space.shape[1], taps.shape[1]
    wide = _rounded(columns + (length - 1) * dilation)
    for y in range(rows):
        _convolve(work, spare * pitch, (source + y) * pitch, dilation * pitch, low, length, wide)
        _convolve(work, (target + y) * pitch, spare * pitch, dilation, low, length, _rounded(columns))


def spare_rows(length: int, dilation: int, window: int) -> int:
    """How many rows `shrink_level` needs from `spare` on."""
    return 6 + 3 * window + 2 * ((length - 1) * dilation + 1)


@kernel
def shrink_level(
    space: Floats,
    corner: int,
    lost: int,
    spare: int,
    rows: int,
    columns: int,
    taps: Floats,
    dilation: int,
    rules: Array,
    windows: Array,
    constants: Floats,
) -> None:
    """Add this level's loss to that of the coarser ones, `rows` by `columns` at row `lost`, in place.

    The result is shorter by the filter's span. `corner` is the offset in this level's input of the first
    pixel needed, windows included. `taps` holds the low and high analysis filters, then those of synthesis.
    """
    work, pitch, length = _pointer(space, 0), space.shape[1], taps.shape[1]
    low, high, synthesis = _pointer(taps, 0), _pointer(taps, length), _pointer(taps, 2 * length)
    window = max(windows[0], windows[1], windows[2])
    span = (length - 1) * dilation
    lows, highs, losses, scratch = (
        spare * pitch,
        (spare + 1) * pitch,
        (spare + 2) * pitch,
        (spare + 5) * pitch,
    )
    details = (spare + 6) * pitch
    merged = details + 3 * window * pitch
    merged_apart = (span + 1) * pitch
    offset_room = np.empty(max(length, window), np.intp)
    offsets = _pointer(offset_room, 0)
    count, widened, result = _rounded(columns), _rounded(columns + window - 1), _rounded(columns - span)

    for fed in range(rows + window - 1):
        wide = _rounded(columns + window - 1 + span)
        _convolve(work, lows, corner + fed * pitch, dilation * pitch, low, length, wide)
        _convolve(work, highs, corner + fed * pitch, dilation * pitch, high, length, wide)
        slot = details + fed % window * pitch
        _convolve(work, slot, highs, dilation, low, length, widened)
        _convolve(work, slot + window * pitch, lows, dilation, high, length, widened)
        _convolve(work, slot + 2 * window * pitch, highs, dilation, high, length, widened)
        y = fed - window + 1
        if y < 0:
            continue

        for band in range(3):
            inset = (window - windows[band]) // 2
            for row in range(windows[band]):
                offsets[row] = details + (band * window + (y + inset + row) % window) * pitch + inset
            own = _pointer(constants, band * constants.shape[1])
            _call_rule(rules[band], (work, offsets, scratch, losses + band * pitch, count, own))

        coarser, slot = (lost + y) * pitch, merged + y % (span + 1) * pitch
        for tap in range(length):
            offsets[tap] = coarser + tap * dilation
        _merge(work, slot, offsets, losses + pitch - coarser, synthesis, length, result)
        for tap in range(length):
            offsets[tap] = losses + tap * dilation
        _merge(work, slot + merged_apart, offsets, 2 * pitch, synthesis, length, result)
        if y >= span:
            for tap in range(length):
                offsets[tap] = merged + (y - span + tap * dilation) % (span + 1) * pitch
            _merge(work, coarser - span * pitch, offsets, merged_apart, synthesis, length, result)
    # Keeps the offsets' memory alive until here.
    offset_room[0] = 0


@kernel
def convolve_plane(plane: Floats, taps: Floats, dilation: int, vertically: bool) -> Floats:
    """One filter along one axis of a contiguous plane, for callers that want whole bands."""
    span = (len(taps) - 1) * dilation
    rows, columns = plane.shape[0] - span * vertically, plane.shape[1] - span * (not vertically)
    step = dilation * plane.shape[1] if vertically else dilation
    result = np.zeros((rows, columns), np.float32)
    for y in range(rows):
        target = _pointer(result, y * columns)
        for tap in range(len(taps)):
            weight, source = taps[tap], _pointer(plane, y * plane.shape[1] + tap * step)
            for x in range(columns):
                target[x] += weight * source[x]
    return result

"""The stationary wavelet transform, its shrinkage and its inverse as one pass over the rows of each level.

No detail subband is ever whole: a row is analysed, shrunk and synthesised while it is in cache. All lies in
one float32 workspace of equal rows, and is addressed by its offset there. Convolutions keep only the part
that needs no padding, so each shortens a plane by its filter's span.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import kernel, kernel_step
from wavedenoise.kernels.vectors import LANES, load, load_one, multiply_add, store

_FLOATS = types.CPointer(types.float32)
ROW_RULE = types.void(_FLOATS, types.CPointer(types.intp), types.intp, types.intp, types.intp, _FLOATS)
"""rule(work, rows, spare, target, count, constants) writes at `target` what `count` coefficients lose.

`rows` holds the offsets of the rows of their window, at its left edge. A row's room at `spare` is the rule's.
"""
ROW_STEP = 64
"""Rows are rounded up to this, which spares loops their scalar tails. What lies past a row is ignored."""


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(context: Any, array: Any, offset: Any) -> Any:
    """Return a bare pointer. Unlike a slice, it costs no reference count and no test for negative indices."""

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


@kernel_step
def _four(space: Floats, at: int) -> tuple[Any, Any, Any, Any]:
    """Load four vectors in a row, so that enough sums are under way to keep the processor busy."""
    return (
        load(space, 0, at),
        load(space, 0, at + LANES),
        load(space, 0, at + 2 * LANES),
        load(space, 0, at + 3 * LANES),
    )


@kernel_step
def _times(weight: Any, values: Any) -> tuple[Any, Any, Any, Any]:
    return weight * values[0], weight * values[1], weight * values[2], weight * values[3]


@kernel_step
def _added(sums: Any, weight: Any, values: Any) -> tuple[Any, Any, Any, Any]:
    return (
        multiply_add(weight, values[0], sums[0]),
        multiply_add(weight, values[1], sums[1]),
        multiply_add(weight, values[2], sums[2]),
        multiply_add(weight, values[3], sums[3]),
    )


@kernel_step
def _put(space: Floats, at: int, values: Any) -> None:
    store(space, 0, at, values[0])
    store(space, 0, at + LANES, values[1])
    store(space, 0, at + 2 * LANES, values[2])
    store(space, 0, at + 3 * LANES, values[3])


@kernel_step
def _extent(taps: Floats, which: int) -> tuple[int, int]:
    """Return a filter's range without the zeros that pad a biorthogonal wavelet's. It is two taps or more."""
    start, stop = 0, taps.shape[1]
    while stop - start > 2 and taps[which, start] == 0:
        start += 1
    while stop - start > 2 and taps[which, stop - 1] == 0:
        stop -= 1
    return start, stop


@kernel_step
def _convolve(
    space: Floats, target: int, source: int, step: int, taps: Floats, which: int, count: int
) -> None:
    """Convolve with that row of `taps`, which come reversed."""
    start, stop = _extent(taps, which)
    first, second = load_one(taps, which, start), load_one(taps, which, start + 1)
    for x in range(0, count, 4 * LANES):
        at = source + x + start * step
        sums = _added(_times(first, _four(space, at)), second, _four(space, at + step))
        for tap in range(start + 2, stop):
            sums = _added(sums, load_one(taps, which, tap), _four(space, source + x + tap * step))
        _put(space, target + x, sums)


@kernel_step
def _split(space: Floats, lows: int, highs: int, source: int, step: int, taps: Floats, count: int) -> None:
    """Convolve with both analysis filters, which share their loads if they are equally long."""
    if _extent(taps, 0) != _extent(taps, 1):
        _convolve(space, lows, source, step, taps, 0, count)
        _convolve(space, highs, source, step, taps, 1, count)
        return
    for x in range(0, count, 4 * LANES):
        first, second = _four(space, source + x), _four(space, source + x + step)
        low = _added(_times(load_one(taps, 0, 0), first), load_one(taps, 0, 1), second)
        high = _added(_times(load_one(taps, 1, 0), first), load_one(taps, 1, 1), second)
        for tap in range(2, taps.shape[1]):
            values = _four(space, source + x + tap * step)
            low = _added(low, load_one(taps, 0, tap), values)
            high = _added(high, load_one(taps, 1, tap), values)
        _put(space, lows + x, low)
        _put(space, highs + x, high)


@kernel_step
def _merge(space: Floats, target: int, lows: Any, apart: int, taps: Floats, count: int) -> None:
    """Synthesise from low-pass terms at the offsets `lows`, and high-pass terms `apart` further on."""
    (low_start, low_stop), (high_start, high_stop) = _extent(taps, 2), _extent(taps, 3)
    a, b = load_one(taps, 2, low_start), load_one(taps, 2, low_start + 1)
    c, d = load_one(taps, 3, high_start), load_one(taps, 3, high_start + 1)
    at_a, at_b, at_c, at_d = lows[low_start], lows[low_start + 1], lows[high_start], lows[high_start + 1]
    shared = min(low_stop - low_start, high_stop - high_start)
    for x in range(0, count, 4 * LANES):
        low = _added(_times(a, _four(space, at_a + x)), b, _four(space, at_b + x))
        high = _added(_times(c, _four(space, at_c + apart + x)), d, _four(space, at_d + apart + x))
        for tap in range(2, shared):
            low = _added(low, load_one(taps, 2, low_start + tap), _four(space, lows[low_start + tap] + x))
            values = _four(space, lows[high_start + tap] + apart + x)
            high = _added(high, load_one(taps, 3, high_start + tap), values)
        for tap in range(low_start + shared, low_stop):
            low = _added(low, load_one(taps, 2, tap), _four(space, lows[tap] + x))
        for tap in range(high_start + shared, high_stop):
            high = _added(high, load_one(taps, 3, tap), _four(space, lows[tap] + apart + x))
        _put(space, target + x, (low[0] + high[0], low[1] + high[1], low[2] + high[2], low[3] + high[3]))


@kernel_step
def _rounded(count: int) -> int:
    return (count + ROW_STEP - 1) // ROW_STEP * ROW_STEP


@kernel
def smooth(
    space: Floats, source: int, target: int, spare: int, rows: int, columns: int, taps: Floats, dilation: int
) -> None:
    """Compute the next approximation, `rows` by `columns`. Planes are given by their first row in `space`."""
    pitch, wide = space.shape[1], _rounded(columns + (taps.shape[1] - 1) * dilation)
    for y in range(rows):
        _convolve(space, spare * pitch, (source + y) * pitch, dilation * pitch, taps, 0, wide)
        _convolve(space, (target + y) * pitch, spare * pitch, dilation, taps, 0, _rounded(columns))


def spare_rows(length: int, dilation: int, window: int) -> int:
    """Return how many rows `shrink_level` needs from `spare` on."""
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
    window = max(windows[0], windows[1], windows[2])
    span = (length - 1) * dilation
    lows = spare * pitch
    highs = (spare + 1) * pitch
    losses = (spare + 2) * pitch
    scratch = (spare + 5) * pitch
    details = (spare + 6) * pitch
    merged = details + 3 * window * pitch
    merged_apart = (span + 1) * pitch
    offset_room = np.empty(max(length, window), np.intp)
    offsets = _pointer(offset_room, 0)
    count, widened, result = _rounded(columns), _rounded(columns + window - 1), _rounded(columns - span)

    for fed in range(rows + window - 1):
        wide = _rounded(columns + window - 1 + span)
        _split(space, lows, highs, corner + fed * pitch, dilation * pitch, taps, wide)
        slot = details + fed % window * pitch
        _split(space, slot, slot + 2 * window * pitch, highs, dilation, taps, widened)
        _convolve(space, slot + window * pitch, lows, dilation, taps, 1, widened)
        y = fed - window + 1
        if y < 0:
            continue

        for subband in range(3):
            inset = (window - windows[subband]) // 2
            for row in range(windows[subband]):
                offsets[row] = details + (subband * window + (y + inset + row) % window) * pitch + inset
            own = _pointer(constants, subband * constants.shape[1])
            _call_rule(rules[subband], (work, offsets, scratch, losses + subband * pitch, count, own))

        coarser, slot = (lost + y) * pitch, merged + y % (span + 1) * pitch
        for tap in range(length):
            offsets[tap] = coarser + tap * dilation
        _merge(space, slot, offsets, losses + pitch - coarser, taps, result)
        for tap in range(length):
            offsets[tap] = losses + tap * dilation
        _merge(space, slot + merged_apart, offsets, 2 * pitch, taps, result)
        if y >= span:
            for tap in range(length):
                offsets[tap] = merged + (y - span + tap * dilation) % (span + 1) * pitch
            _merge(space, coarser - span * pitch, offsets, merged_apart, taps, result)
    # This keeps the offsets' memory alive until here.
    offset_room[0] = 0


@kernel
def convolve_plane(plane: Floats, taps: Floats, dilation: int, vertically: bool) -> Floats:
    """Filter a contiguous plane along one axis, for callers that want whole subbands."""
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

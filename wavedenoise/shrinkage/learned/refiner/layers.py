"""The refiner's layers, in fixed point.

A stack of planes is a matrix: for each row of the picture, a row for each packed pair of values. It has zeros
for one row of the picture above and two below. `extent` is the picture's rows and columns. The columns after
those hold zeros, and the last of them also serves as the next row's column -1.
"""

from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import inlined_step, kernel, kernel_step
from wavedenoise.kernels.products import COLUMN_STEP, GROUP, fixed_point, output_value, products, weight_unit
from wavedenoise.kernels.vectors import (
    LANES,
    add_halves,
    add_words,
    evens,
    greater,
    high_half,
    lesser,
    load,
    low_half,
    magnitude,
    odds,
    pack,
    prefetch,
    rezip_high,
    rezip_low,
    store,
    subtract_halves,
    subtract_words,
    unzip_evens,
    unzip_odds,
    zip_high,
    zip_low,
)

SCALE = 128.0
"""The fixed-point unit of hidden values."""
_LARGEST = 8191.0
"""Hidden values saturate here, so that sums of four fit in 16 bits."""
_WINOGRAD = np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]]) / 2
"""The filter's transform for F(2, 3) (Lavin and Gray 2016): 16 products give 2 × 2 outputs, and not 36."""
POSITIONS = 16
_LINE = 16
"""Floats in a line of the cache."""
Extent = tuple[int, int]


def direct_layer(weights: Array, bias: Array, input_scale: float, length: int) -> Floats:
    """Convert a layer for `convolve` on rows of that length. Inputs and outputs are padded with zeros."""
    weights = weights.reshape(len(weights), 9, -1)
    weights = np.pad(weights, ((0, -len(weights) % GROUP), (0, 0), (0, weights.shape[2] % 2)))
    pairs = weights.shape[2] // 2
    down, across, pair = np.indices((3, 3, pairs)).reshape(3, -1)
    return fixed_point(
        SCALE * weights.reshape(len(weights), -1),
        SCALE * np.pad(bias, (0, -len(bias) % GROUP)),
        input_scale,
        places=(down * pairs + pair) * length + across,
    )


def winograd_layer(weights: Array, bias: Array) -> Floats:
    """Convert a layer for `convolve_square`, with the 16 positions of each group in a row."""
    width = len(weights)
    spectra = np.einsum("uy,vx,oyxi->uvoi", _WINOGRAD, _WINOGRAD, weights.reshape(width, 3, 3, width))
    # Sums may wrap round on the way, as long as the last one fits. Inputs are a quarter of the usual size.
    unit = np.maximum(weight_unit(weights, 250_000), np.abs(spectra).max(axis=(0, 1, 3)) / 32000)
    layers = [fixed_point(part, SCALE * bias, 1, unit=unit) for part in spectra.reshape(-1, width, width)]
    return np.stack(layers, 1).reshape(-1, layers[0].shape[1])


@kernel
def pack_planes(planes: Array, scale: float, out: Floats) -> None:
    """Pack (values, rows, columns) into a stack."""
    pairs, halves = (len(planes) + 1) // 2, out.view(np.int16)
    out[:] = 0
    for y in range(planes.shape[1]):
        for index in range(len(planes)):
            row, line = halves[(y + 1) * pairs + index // 2], planes[index, y]
            for x in range(len(line)):
                row[2 * x + index % 2] = np.rint(line[x] * scale)


@kernel
def convolve(layer: Floats, source: Floats, pairs: int, extent: Extent, out: Floats, packs: bool) -> None:
    """Apply a 3 × 3 layer. Write a stack if `packs`, and otherwise the first output as a plane of floats."""
    out_pairs = len(layer) * GROUP // 2
    for y in range(extent[0]):
        for j in range(0, extent[1], COLUMN_STEP):
            for group in range(len(layer)):
                sums = products(layer, group, source, y * pairs, j - 1, 1)
                for side in range(2):
                    a, b, c, d = _values(layer, group, sums, side)
                    column = j + side * LANES
                    if packs:
                        store(out, (y + 1) * out_pairs + 2 * group, column, _packed(a, b))
                        store(out, (y + 1) * out_pairs + 2 * group + 1, column, _packed(c, d))
                    else:
                        store(out, y, column, a)
    if packs:
        _clear_round(out, out_pairs, extent)


@kernel
def to_cells(layer: Floats, source: Floats, pairs: int, extent: Extent, out: Floats, scratch: Floats) -> None:
    """Apply a layer to each cell of 2 × 2 pixels. `extent` counts cells."""
    out_pairs = len(layer) * GROUP // 2
    for y in range(extent[0]):
        for j in range(0, extent[1], COLUMN_STEP):
            for k in range(2 * pairs):
                row, at = (2 * y + 1) * pairs + k, k + k // pairs * pairs
                for lane in range(0, COLUMN_STEP, LANES):
                    left, right = load(source, row, 2 * (j + lane)), load(source, row, 2 * (j + lane) + LANES)
                    store(scratch, at, lane, evens(left, right))
                    store(scratch, at + pairs, lane, odds(left, right))
            for group in range(len(layer)):
                sums = products(layer, group, scratch, 0, 0, COLUMN_STEP)
                for side in range(2):
                    a, b, c, d = _values(layer, group, sums, side)
                    row, column = (y + 1) * out_pairs + 2 * group, j + side * LANES
                    store(out, row, column, _packed(a, b))
                    store(out, row + 1, column, _packed(c, d))
    _clear_round(out, out_pairs, extent)


@kernel
def add_from_cells(layer: Floats, source: Floats, pairs: int, extent: Extent, out: Floats) -> None:
    """Add a layer's outputs to the four pixels of each cell in turn. `extent` counts cells."""
    groups = len(layer) // 4
    for y in range(extent[0]):
        for j in range(0, extent[1], COLUMN_STEP):
            for index in range(2 * groups):
                first = index + index // groups * groups
                even = products(layer, first, source, (y + 1) * pairs, j, source.shape[1])
                odd = products(layer, first + groups, source, (y + 1) * pairs, j, source.shape[1])
                for side in range(2):
                    a, b, c, d = _values(layer, first, even, side)
                    e, f, g, h = _values(layer, first + groups, odd, side)
                    row, column = 2 * ((2 * y + 1) * groups + index), 2 * (j + side * LANES)
                    _add(out, row, column, zip_low(a, e), zip_low(b, f))
                    _add(out, row, column + LANES, zip_high(a, e), zip_high(b, f))
                    _add(out, row + 1, column, zip_low(c, g), zip_low(d, h))
                    _add(out, row + 1, column + LANES, zip_high(c, g), zip_high(d, h))
    _clear_round(out, 2 * groups, (2 * extent[0], 2 * extent[1]))


@kernel
def convolve_square(
    layer: Floats, source: Floats, extent: Extent, out: Floats, adds: bool, scratch: Floats
) -> None:
    """Apply a 3 × 3 layer with as many outputs as inputs. Add them to `out`, or store their magnitudes."""
    pairs = len(layer) // POSITIONS * GROUP // 2
    sums_at = POSITIONS * pairs
    for y in range(0, extent[0], 2):
        for j in range(0, extent[1], 2 * COLUMN_STEP):
            _transform_inputs(source, y * pairs, j, pairs, scratch)
            for group in range(pairs // 2):
                for position in range(POSITIONS):
                    sums = products(
                        layer, POSITIONS * group + position, scratch, position * pairs, 0, COLUMN_STEP
                    )
                    _keep(scratch, sums_at + position, sums[0])
                    _keep(scratch, sums_at + POSITIONS + position, sums[1])
                    _keep(scratch, sums_at + 2 * POSITIONS + position, sums[2])
                    _keep(scratch, sums_at + 3 * POSITIONS + position, sums[3])
                for member in range(0, GROUP, 2):
                    row = (y + 1) * pairs + 2 * group + member // 2
                    # The processor cannot follow so many rows at once by itself.
                    for column in range(j + 2 * COLUMN_STEP, j + 4 * COLUMN_STEP, _LINE):
                        for down in range(-1, 3):
                            prefetch(source, row + down * pairs, column + _LINE)
                        prefetch(out, row, column)
                        prefetch(out, row + pairs, column)
                    for lane in range(0, COLUMN_STEP, LANES):
                        a, b, c, d = _outputs(layer, POSITIONS * group, member, scratch, sums_at, lane)
                        e, f, g, h = _outputs(layer, POSITIONS * group, member + 1, scratch, sums_at, lane)
                        _store_cells(out, row, j + 2 * lane, (a, e), (b, f), adds)
                        _store_cells(out, row + pairs, j + 2 * lane, (c, g), (d, h), adds)
    _clear_round(out, pairs, extent)


@kernel_step
def _transform_inputs(source: Floats, at: int, j: int, pairs: int, scratch: Floats) -> None:
    for k in range(pairs):
        for lane in range(0, COLUMN_STEP, LANES):
            column = j + 2 * lane
            a, b = _across(source, at + k, column), _across(source, at + pairs + k, column)
            c, d = _across(source, at + 2 * pairs + k, column), _across(source, at + 3 * pairs + k, column)
            for v in range(4):
                store(scratch, v * pairs + k, lane, subtract_halves(a[v], c[v]))
                store(scratch, (4 + v) * pairs + k, lane, add_halves(b[v], c[v]))
                store(scratch, (8 + v) * pairs + k, lane, subtract_halves(c[v], b[v]))
                store(scratch, (12 + v) * pairs + k, lane, subtract_halves(b[v], d[v]))


@inlined_step
def _across(source: Floats, row: int, j: int) -> tuple[Any, ...]:
    left, right = load(source, row, j - 1), load(source, row, j - 1 + LANES)
    a, b = unzip_evens(left, right), unzip_odds(left, right)
    left, right = load(source, row, j + 1), load(source, row, j + 1 + LANES)
    c, d = unzip_evens(left, right), unzip_odds(left, right)
    return subtract_halves(a, c), add_halves(b, c), subtract_halves(c, b), subtract_halves(b, d)


@inlined_step
def _keep(scratch: Floats, row: int, sums: tuple[Any, Any]) -> None:
    store(scratch, row, 0, sums[0])
    store(scratch, row, LANES, sums[1])


@inlined_step
def _outputs(layer: Floats, group: int, member: int, scratch: Floats, at: int, lane: int) -> tuple[Any, ...]:
    """Return one value's 2 × 2 pixels, from its 16 sums."""
    at += POSITIONS * member
    a, b = _of_row(scratch, at, lane), _of_row(scratch, at + 4, lane)
    c, d = _of_row(scratch, at + 8, lane), _of_row(scratch, at + 12, lane)
    top_left, bottom_left = _folded(a[0], b[0], c[0], d[0])
    top_right, bottom_right = _folded(a[1], b[1], c[1], d[1])
    return (
        output_value(layer, group, member, top_left),
        output_value(layer, group, member, top_right),
        output_value(layer, group, member, bottom_left),
        output_value(layer, group, member, bottom_right),
    )


@inlined_step
def _of_row(scratch: Floats, at: int, lane: int) -> tuple[Any, Any]:
    a, b = load(scratch, at, lane), load(scratch, at + 1, lane)
    return _folded(a, b, load(scratch, at + 2, lane), load(scratch, at + 3, lane))


@inlined_step
def _folded(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return add_words(add_words(a, b), c), subtract_words(subtract_words(b, c), d)


@inlined_step
def _values(layer: Floats, group: int, sums: Any, side: int) -> tuple[Any, ...]:
    return (
        output_value(layer, group, 0, sums[0][side]),
        output_value(layer, group, 1, sums[1][side]),
        output_value(layer, group, 2, sums[2][side]),
        output_value(layer, group, 3, sums[3][side]),
    )


@inlined_step
def _packed(first: Any, second: Any) -> Any:
    return pack(lesser(greater(first, -_LARGEST), _LARGEST), lesser(greater(second, -_LARGEST), _LARGEST))


@inlined_step
def _added(pair: Any, first: Any, second: Any) -> Any:
    return _packed(first + low_half(pair), second + high_half(pair))


@inlined_step
def _add(out: Floats, row: int, j: int, first: Any, second: Any) -> None:
    store(out, row, j, _added(load(out, row, j), first, second))


@inlined_step
def _store_cells(out: Floats, row: int, j: int, even: Any, odd: Any, adds: bool) -> None:
    """Add a pair of values at even and odd columns to `out`, or store their magnitudes there."""
    if adds:
        left, right = load(out, row, j), load(out, row, j + LANES)
        left, right = unzip_evens(left, right), unzip_odds(left, right)
        left, right = _added(left, even[0], even[1]), _added(right, odd[0], odd[1])
    else:
        left = _packed(magnitude(even[0]), magnitude(even[1]))
        right = _packed(magnitude(odd[0]), magnitude(odd[1]))
    store(out, row, j, rezip_low(left, right))
    store(out, row, j + LANES, rezip_high(left, right))


@kernel_step
def _clear_round(stack: Floats, pairs: int, extent: Extent) -> None:
    end = (extent[0] + 1) * pairs
    for row in range(end + 2 * pairs):
        for j in range(extent[1] if pairs <= row < end else 0, stack.shape[1]):
            stack[row, j] = 0

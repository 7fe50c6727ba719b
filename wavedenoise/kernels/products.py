"""Matrix products in 16-bit fixed point, which skip the weights that are zero.

The inputs are rows of packed pairs, and lanes are places in a picture. Integer sums are exact, so a result
does not depend on the processor's vectors or on the tiles. BLAS is not used: it would start its own threads,
repack these small operands on every call, and round differently for each tile shape.

A layer has a row for each GROUP of outputs: their scales, their biases, the number of blocks, and the blocks.
A block says where one pair of inputs lies, and holds each output's pair of weights for it.
"""

from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import inlined_step, kernel_step
from wavedenoise.kernels.vectors import (
    LANES,
    add_pair_products,
    integer_value,
    load,
    load_integer,
    load_one,
    multiply_add,
    no_products,
    store,
    sum_of_products,
)

GROUP = 4
COLUMN_STEP = 2 * LANES
"""Rows are a whole number of these long."""
_BIASES = slice(GROUP, 2 * GROUP)
_COUNT, _BLOCKS, _BLOCK = 2 * GROUP, 2 * GROUP + 1, 1 + GROUP


def weight_unit(weights: Array, largest_sum: float = 65000) -> Array:
    """Choose each row's unit. Its weights' sizes then sum to under 2^16, so that no sum can overflow."""
    size = np.abs(weights)
    return np.asarray(np.maximum(size.sum(axis=1) / largest_sum, size.max(axis=1) / 32000) + 1e-20)


def fixed_point(
    weights: Array,
    bias: Array | float,
    input_scale: float,
    *,
    unit: Array | None = None,
    places: Array | None = None,
) -> Floats:
    """Convert weights to a layer. `places` locate the pairs of inputs, in the steps of `products`."""
    groups, pairs = len(weights) // GROUP, weights.shape[1] // 2
    unit = weight_unit(weights) if unit is None else unit
    whole = np.rint(weights / unit[:, None]).astype(np.int16, order="C").view(np.int32)
    blocks = np.empty((groups, pairs, _BLOCK), np.int32)
    blocks[..., 0] = np.arange(pairs) if places is None else places
    blocks[..., 1:] = whole.reshape(groups, GROUP, pairs).swapaxes(1, 2)
    is_zero = ~blocks[..., 1:].any(axis=2)
    blocks = np.take_along_axis(blocks, is_zero.argsort(axis=1, kind="stable")[..., None], 1)
    layer = np.empty((groups, _BLOCKS + pairs * _BLOCK), np.float32)
    layer[:, :GROUP] = (unit / input_scale).reshape(groups, GROUP)
    layer[:, _BIASES] = np.broadcast_to(bias, len(weights)).reshape(groups, GROUP)
    layer.view(np.int32)[:, _COUNT] = pairs - is_zero.sum(axis=1)
    layer.view(np.int32)[:, _BLOCKS:] = blocks.reshape(groups, pairs * _BLOCK)
    return layer


def with_added_bias(layer: Floats, bias: Array) -> Floats:
    """Return a copy of the layer with `bias` added to its outputs."""
    layer = layer.copy()
    layer[:, _BIASES] += bias.reshape(-1, GROUP)
    return layer


@inlined_step
def products(layer: Floats, group: int, packed: Floats, row: int, j: int, step: int) -> tuple[Any, ...]:
    """Return each output's integer sums over COLUMN_STEP columns of the inputs, from that row and column."""
    a = b = c = d = e = f = g = h = no_products()
    for block in range(_BLOCKS, _BLOCKS + _BLOCK * load_integer(layer, group, _COUNT), _BLOCK):
        column = j + step * load_integer(layer, group, block)
        left, right = load(packed, row, column), load(packed, row, column + LANES)
        w, x = load_one(layer, group, block + 1), load_one(layer, group, block + 2)
        y, z = load_one(layer, group, block + 3), load_one(layer, group, block + 4)
        a, b = add_pair_products(w, left, a), add_pair_products(w, right, b)
        c, d = add_pair_products(x, left, c), add_pair_products(x, right, d)
        e, f = add_pair_products(y, left, e), add_pair_products(y, right, f)
        g, h = add_pair_products(z, left, g), add_pair_products(z, right, h)
    return (
        (sum_of_products(a), sum_of_products(b)),
        (sum_of_products(c), sum_of_products(d)),
        (sum_of_products(e), sum_of_products(f)),
        (sum_of_products(g), sum_of_products(h)),
    )


@inlined_step
def output_value(layer: Floats, group: int, member: int, sums: Any) -> Any:
    scale, bias = load_one(layer, group, member), load_one(layer, group, GROUP + member)
    return multiply_add(integer_value(sums), scale, bias)


@kernel_step
def linear(layer: Floats, packed: Floats, out: Floats, out_at: int, base_at: int) -> None:
    """Write the layer's outputs, added to the rows of `out` from `base_at` unless that is negative."""
    for j in range(0, out.shape[1], COLUMN_STEP):
        for group in range(len(layer)):
            sums = products(layer, group, packed, 0, j, packed.shape[1])
            _finish(layer, group, 0, sums[0], out, out_at, base_at, j)
            _finish(layer, group, 1, sums[1], out, out_at, base_at, j)
            _finish(layer, group, 2, sums[2], out, out_at, base_at, j)
            _finish(layer, group, 3, sums[3], out, out_at, base_at, j)


@inlined_step
def _finish(
    layer: Floats, group: int, member: int, sums: Any, out: Floats, out_at: int, base_at: int, j: int
) -> None:
    row = GROUP * group + member
    left, right = output_value(layer, group, member, sums[0]), output_value(layer, group, member, sums[1])
    if base_at >= 0:
        left, right = left + load(out, base_at + row, j), right + load(out, base_at + row, j + LANES)
    store(out, out_at + row, j, left)
    store(out, out_at + row, j + LANES, right)

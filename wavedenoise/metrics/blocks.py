"""Statistics of the blocks of 4×4 pixels in which `structure` is measured."""

from functools import cache

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.kernels.jit import kernel

BLOCK = 4


def box_sum(blocks: Array, radius: int = 1) -> Array:
    """Sum each block and those within `radius` of it, along the last two axes."""
    rows, columns = blocks.shape[-2:]
    return np.asarray(_band(rows, radius) @ blocks @ _band(columns, radius))


@cache
def _band(size: int, radius: int) -> Array:
    """Return the matrix that sums each element with those within `radius` of it."""
    return np.tri(size, k=radius) - np.tri(size, k=-radius - 1)


def around(blocks: Array) -> Array:
    """Average the eight neighbours of each block. Those outside the patch count as 0."""
    return np.asarray((box_sum(blocks) - blocks) / 8)


def halved(values: Array) -> Array:
    """Sum each 2×2 pixels."""
    rows = values[0::2] + values[1::2]
    return np.asarray(rows[:, 0::2] + rows[:, 1::2])


def tensors_of(values: Array) -> Array:
    """Return (3, rows, columns) of blocks: the gradients' energy, and the two parts of their direction."""
    tensors = np.empty((3, values.shape[0] // BLOCK, values.shape[1] // BLOCK))
    _tensors(values, tensors)
    return tensors


@kernel
def _tensors(values: Array, out: Array) -> None:
    # Differences stay inside their block, so that neighbours share no noise.
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            falling = rising = product = 0.0
            for i in range(row * BLOCK, (row + 1) * BLOCK - 1):
                for j in range(column * BLOCK, (column + 1) * BLOCK - 1):
                    fall = values[i + 1, j + 1] - values[i, j]
                    rise = values[i, j + 1] - values[i + 1, j]
                    falling += fall * fall
                    rising += rise * rise
                    product += fall * rise
            out[0, row, column] = falling + rising
            out[1, row, column] = falling - rising
            out[2, row, column] = 2 * product

"""Fills in invalid pixels before shrinking, so that they neither bleed into neighbours nor leave a rim."""

import numpy as np

from wavedenoise.array_types import Array, Floats, Mask

_LEVELS = 5
PERIOD = 1 << _LEVELS
"""Blocks start at multiples of this, so that every tile fills alike."""
REACH = 3 * PERIOD


def filled(values: Floats, valid: Mask) -> Floats:
    """Give each invalid pixel a mean of the nearest valid ones, fading to zero beyond REACH of them."""
    rows, columns = values.shape[1:]
    layers = np.zeros((2, len(values), rows + -rows % PERIOD, columns + -columns % PERIOD), np.float32)
    np.copyto(layers[0, :, :rows, :columns], values, where=valid)
    layers[1, :, :rows, :columns] = valid
    pyramid = [layers]
    for _ in range(_LEVELS):
        halved = pyramid[-1][..., ::2, :] + pyramid[-1][..., 1::2, :]
        pyramid.append((halved[..., ::2] + halved[..., 1::2]) / 4)
    total, share = smoothed(pyramid.pop())
    guess = total / (share + np.float32(1e-5))
    for total, share in reversed(pyramid):
        guess = total + (1 - share) * enlarged(guess, 2)
    return np.asarray(guess[:, :rows, :columns])


def smoothed(cells: Array) -> Array:
    """Filter the last two axes by [1 2 1] / 4, with zeros beyond the edges."""
    padded = np.pad(cells, [(0, 0)] * (cells.ndim - 2) + [(1, 1), (1, 1)])
    tall = padded[..., :-2, :] + 2 * padded[..., 1:-1, :] + padded[..., 2:, :]
    return np.asarray((tall[..., :-2] + 2 * tall[..., 1:-1] + tall[..., 2:]) / 16)


def enlarged(cells: Array, factor: int, axes: tuple[int, ...] = (-1, -2)) -> Array:
    """Enlarge by a whole factor, interpolating linearly between the centres of the cells."""
    for axis in axes:
        cells = np.moveaxis(cells, axis, 0)
        count = len(cells)
        steps = np.diff(cells, axis=0, prepend=cells[:1], append=cells[-1:])
        shape = list(np.moveaxis(cells, 0, axis).shape)
        shape[axis] *= factor
        result = np.empty(shape, cells.dtype)
        places = np.moveaxis(result, axis, 0)
        for phase in range(factor):
            offset = (phase + 0.5) / factor - 0.5
            np.add(cells, offset * (steps[:count] if offset < 0 else steps[1:]), out=places[phase::factor])
        cells = result
    return cells

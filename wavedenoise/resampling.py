"""Makes pictures smaller, smoother and larger, without SciPy."""

import numpy as np

from wavedenoise.array_types import Array, Floats


def halved(values: Array) -> Array:
    """Sum each 2 × 2 pixels of the last two axes."""
    rows = values[..., ::2, :] + values[..., 1::2, :]
    return np.asarray(rows[..., ::2] + rows[..., 1::2])


def binned(plane: Floats, side: int) -> Floats:
    """Return the means of a plane's whole cells of that side."""
    if side == 1:
        return plane
    # Sums of slices are several times as fast as a mean over short axes.
    rows, columns = (length - length % side for length in plane.shape)
    tall = np.asarray(sum(plane[start:rows:side, :columns] for start in range(side)))
    return np.asarray(sum(tall[:, start::side] for start in range(side)) / np.float32(side * side))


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

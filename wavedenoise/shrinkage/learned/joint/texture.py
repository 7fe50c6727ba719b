"""Gives a volume back the fine texture that the joint network takes for noise.

Where a volume is busy, the network's result is averaged with those of two classical filters that it guides.
Their errors differ from the network's, so the mean is better than any of them.
"""

from itertools import product

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import kernel
from wavedenoise.shrinkage.learned.cascade.layout import dct_basis
from wavedenoise.shrinkage.protocol import SubbandNoise

_DCT = dct_basis(4, 4)
_CUBE_DCT = np.einsum("aiz,bjy,ckx->abcijkzyx", *[_DCT.reshape(4, 2, 2)] * 3).reshape(64, 64)
"""A cube is 2 × 2 × 2 cells, and a cell 2 × 2 × 2 voxels. This takes its voxels cell by cell."""
_STRIP = 16
"""This many rows of cubes are filtered at once, so that they stay in the processor's cache."""
_NOISE_SHARE = 0.7
"""The guide is too smooth, so the Wiener filter weighs it against only this share of the noise."""
_SMOOTH, _BUSY = 3.0, 9.0
"""Between these counts of coefficients that a cube keeps, the classical filters come to count in full."""
_WIENER_SHARE, _PILOT_SHARE, _MEANS_SHARE = 0.4, 0.2, 0.5
_REACH = 2
_UNLIKE = 3.0
"""In σ². Voxels that are this far apart, by value and by local mean, have no weight in each other's mean."""


def restore_texture(
    noisy: Floats, pilot: Floats, estimate: Floats, variance: Floats, spectrum: SubbandNoise
) -> Floats:
    """Improve the network's `estimate` of a volume. All are (slices, rows, columns), in units of about σ."""
    subbands = np.square(spectrum.stds(list(_DCT), list(_DCT)) / spectrum.sigma, dtype=np.float32).ravel()
    filtered, kept = _wiener(noisy, estimate, variance, np.tile(subbands, len(_DCT)))
    busy = np.clip((kept - _SMOOTH) / (_BUSY - _SMOOTH), 0, 1)
    guide = estimate + busy * (_WIENER_SHARE * (filtered - estimate) + _PILOT_SHARE * (pilot - estimate))
    # A mean of neighbours removes noise only as far as theirs is independent.
    share = _MEANS_SHARE / subbands.max()
    return np.asarray(guide + share * busy * (_guided_means(noisy, guide, variance) - guide))


def _wiener(noisy: Floats, guide: Floats, variance: Floats, subbands: Floats) -> tuple[Floats, Floats]:
    """Filter overlapping cubes in their DCT. Return also how many coefficients those round a voxel keep."""
    values, guides, levels = (_to_cells(each) for each in (noisy, guide, variance))
    _, layers, rows, columns = values.shape
    total, weights = np.zeros_like(values), np.zeros_like(values[:1])
    for layer, top in product(range(layers - 1), range(0, rows - 1, _STRIP)):
        bottom = min(top + _STRIP, rows - 1)
        cells = [
            np.s_[:, layer + z, top + y : bottom + y, x : columns - 1 + x] for z, y, x in np.ndindex(2, 2, 2)
        ]
        own, guiding = (
            _CUBE_DCT @ np.stack([each[cell] for cell in cells]).reshape(len(_CUBE_DCT), -1)
            for each in (values, guides)
        )
        gains = np.square(guiding, out=guiding)
        gains /= gains + np.outer(_NOISE_SHARE * subbands, levels[cells[-1]][0])
        gains[0] = 1
        # A cube that keeps less is less noisy, and counts for more.
        weight = 1 / np.einsum("kc,kc->c", gains, gains)
        cubes = (_CUBE_DCT.T @ (own * gains * weight)).reshape(len(cells), -1, bottom - top, columns - 1)
        for cell, part in zip(cells, cubes, strict=True):
            total[cell] += part
            weights[cell] += weight.reshape(part.shape[1:])
    kept = np.broadcast_to(np.float32(8) / weights, total.shape)
    return _from_cells(total / weights, noisy.shape), _from_cells(kept, noisy.shape)


def _to_cells(volume: Floats) -> Floats:
    """Pad a volume by a cell, and arrange it as (a cell's eight voxels, layers, rows, columns of cells)."""
    padded = np.pad(volume, [(2, 2 + length % 2) for length in volume.shape], "symmetric")
    return np.stack([padded[z::2, y::2, x::2] for z, y, x in np.ndindex(2, 2, 2)])


def _from_cells(cells: Floats, shape: tuple[int, ...]) -> Floats:
    padded = np.empty([2 * length for length in cells.shape[1:]], np.float32)
    for voxels, (z, y, x) in zip(cells, np.ndindex(2, 2, 2), strict=True):
        padded[z::2, y::2, x::2] = voxels
    return padded[tuple(slice(2, 2 + length) for length in shape)]


def _guided_means(noisy: Floats, guide: Floats, variance: Floats) -> Floats:
    """Average the voxels nearby that are alike in the guide, after PRI-NLM (Manjón et al. 2012)."""
    means = np.pad(guide, 1, "edge")
    for _ in range(3):
        means = np.moveaxis(0.5 * means[1:-1] + 0.25 * (means[:-2] + means[2:]), 0, 2)
    fields = np.pad(np.stack([noisy, guide, means]), [(0, 0), (0, 0), (0, 0), (_REACH, _REACH)], "reflect")
    result = np.empty(noisy.shape, np.float32)
    _average_alike(np.ascontiguousarray(fields), np.ascontiguousarray(1 / (_UNLIKE * variance)), result)
    return result


@kernel
def _average_alike(fields: Floats, strictness: Floats, result: Floats) -> None:
    """Fill `result` from the noisy voxels, the guide and its local means, whose rows are padded."""
    slices, rows, columns = result.shape
    weights = np.empty(columns, np.float32)
    for z in range(slices):
        for y in range(rows):
            total, strict = result[z, y], strictness[z, y]
            own, own_mean = fields[1, z, y, _REACH:], fields[2, z, y, _REACH:]
            total[:], weights[:] = 0, 0
            for k in range(max(z - _REACH, 0), min(z + _REACH + 1, slices)):
                for j in range(max(y - _REACH, 0), min(y + _REACH + 1, rows)):
                    noisy, guide, mean = fields[0, k, j], fields[1, k, j], fields[2, k, j]
                    for x in range(columns):
                        summed, counted = total[x], weights[x]
                        for i in range(2 * _REACH + 1):
                            apart, mean_apart = guide[x + i] - own[x], mean[x + i] - own_mean[x]
                            distance = (apart * apart + mean_apart * mean_apart) * strict[x]
                            closeness = max(np.float32(1) - distance, np.float32(0))
                            summed += closeness * closeness * noisy[x + i]
                            counted += closeness * closeness
                        total[x], weights[x] = summed, counted
            for x in range(columns):
                total[x] /= weights[x]

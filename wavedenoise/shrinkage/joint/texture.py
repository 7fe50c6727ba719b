"""Gives a volume back the fine texture that the joint network takes for noise.

Where a volume is busy, the network's result is averaged with those of two classical filters that it guides.
Their errors differ from the network's, so the mean is better than any of them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavedenoise.array_types import Floats
from wavedenoise.kernels.jit import kernel
from wavedenoise.shrinkage.cascade.layout import dct_basis
from wavedenoise.shrinkage.protocol import SubbandNoise

_CUBE, _STEP = 4, 2
_DCT = dct_basis(_CUBE, _CUBE)
_CUBE_DCT = np.kron(np.kron(_DCT, _DCT), _DCT).astype(np.float32)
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
    filtered, kept = _wiener(noisy, estimate, variance, np.tile(subbands, _CUBE))
    busy = np.clip((kept - _SMOOTH) / (_BUSY - _SMOOTH), 0, 1)
    guide = estimate + busy * (_WIENER_SHARE * (filtered - estimate) + _PILOT_SHARE * (pilot - estimate))
    # A mean of neighbours removes noise only as far as theirs is independent.
    share = _MEANS_SHARE / subbands.max()
    return np.asarray(guide + share * busy * (_guided_means(noisy, guide, variance) - guide))


def _wiener(noisy: Floats, guide: Floats, variance: Floats, subbands: Floats) -> tuple[Floats, Floats]:
    """Filter overlapping cubes in their DCT. Return also how many coefficients those round a voxel keep."""
    margins = [(_STEP, _STEP + length % _STEP) for length in noisy.shape]
    padded = [np.pad(each, margins, "symmetric") for each in (noisy, guide, variance)]
    values, guides, levels = (
        sliding_window_view(each, (_CUBE,) * 3)[::_STEP, ::_STEP, ::_STEP] for each in padded
    )
    total, weights = np.zeros((2, *padded[0].shape), np.float32)
    for layer in range(len(values)):
        gains = np.square(guides[layer].reshape(-1, _CUBE**3) @ _CUBE_DCT.T)
        gains /= gains + _NOISE_SHARE * levels[layer, :, :, _STEP, _STEP, _STEP].reshape(-1, 1) * subbands
        gains[:, 0] = 1
        # A cube that keeps less is less noisy, and counts for more.
        weight = 1 / np.einsum("ck,ck->c", gains, gains)
        cubes = (values[layer].reshape(gains.shape) @ _CUBE_DCT.T * gains) @ _CUBE_DCT
        _add_cubes(cubes, weight, total[_STEP * layer :], weights[_STEP * layer :])
    inner = tuple(slice(_STEP, _STEP + length) for length in noisy.shape)
    return total[inner] / weights[inner], (_CUBE // _STEP) ** 3 / weights[inner]


@kernel
def _add_cubes(cubes: Floats, weight: Floats, total: Floats, weights: Floats) -> None:
    """Add one layer of cubes, and their weights, to the first slices of the two sums."""
    across = total.shape[2] // _STEP - 1
    for cube in range(len(cubes)):
        top, left = cube // across * _STEP, cube % across * _STEP
        for z in range(_CUBE):
            for y in range(_CUBE):
                row, counts = total[z, top + y, left:], weights[z, top + y, left:]
                for x in range(_CUBE):
                    row[x] += weight[cube] * cubes[cube, (z * _CUBE + y) * _CUBE + x]
                    counts[x] += weight[cube]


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

"""How much of the picture went into the method noise, with no reference and no noise model.

An edge keeps its direction from one small block to the next; noise does not, whatever its level or
correlation. So the direction of the input's gradients in the blocks round a block says which part of the
gradients inside it is picture. The figure is that part in the method noise over that part in the input:
0 if only noise was removed, and a if a fraction a of every edge's contrast was.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wavedenoise.arrays import Array
from wavedenoise.jit import kernel
from wavedenoise.metrics.sums import Sums

_BLOCK = 4
_FEWEST_BLOCKS = 36
# Noise alone gives an agreement under _FAINT + _SCATTER / √blocks. Then there are no edges to lose.
_FAINT, _SCATTER = 0.01, 0.3


@dataclass(frozen=True)
class Agreement(Sums):
    """With the input's direction round each block: of the input, and of the method noise."""

    blocks: int = 0
    in_input: float = 0.0
    in_noise: float = 0.0

    def share_lost(self) -> float:
        edges, lost = max(0.0, self.in_input / self.blocks), max(0.0, self.in_noise / self.blocks)
        chance = _FAINT + _SCATTER / self.blocks**0.5
        return float(min(1.0, lost * edges / (edges**2 + chance**2)))


@dataclass(frozen=True)
class Structure(Sums):
    """At half size, and at quarter size, where edges stand out even from single-look speckle."""

    half: Agreement = field(default_factory=Agreement)
    quarter: Agreement = field(default_factory=Agreement)

    def figure(self) -> float | None:
        usable = [size for size in (self.half, self.quarter) if size.blocks >= _FEWEST_BLOCKS]
        return max((size.share_lost() for size in usable), default=None)


def gradient_tensors(before: Array, after: Array, *, speckled: bool) -> list[Array]:
    """For each size, (2, 3, rows, columns) of blocks: of input and method noise, energy and direction."""
    sizes = []
    with np.errstate(all="ignore"):
        for _ in range(2):
            before, after = _halved(before), _halved(after)
            old, new = (np.log(before), np.log(after)) if speckled else (before, after)
            tensors = np.empty((2, 3, old.shape[0] // _BLOCK, old.shape[1] // _BLOCK))
            _tensors(old, tensors[0])
            _tensors(old - new, tensors[1])
            sizes.append(tensors)
    return sizes


def measure_structure(patches: Sequence[Sequence[Array]]) -> Structure:
    """From the `gradient_tensors` of patches of one shape."""
    return Structure(*(_agreement(np.stack(size)) for size in zip(*patches, strict=True)))


def _agreement(tensors: Array) -> Agreement:
    with np.errstate(all="ignore"):
        energy, noise_energy = tensors[:, 0, 0], tensors[:, 1, 0]
        counted = (energy > 0) & np.isfinite(energy + noise_energy)
        picture = _direction(tensors[:, 0], energy, counted)
        noise = _direction(tensors[:, 1], np.sqrt(energy * noise_energy), counted & (noise_energy > 0))
    padded = np.pad(picture, ((0, 0), (1, 1), (1, 1)))
    down = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    around = np.conj(down[:, :, :-2] + down[:, :, 1:-1] + down[:, :, 2:] - picture) / 8
    return Agreement(
        int(counted.sum()), float((around * picture).real.sum()), float((around * noise).real.sum())
    )


def _direction(tensor: Array, scale: Array, counted: Array) -> Array:
    """As a complex number at twice the angle, less the direction that a whole patch shares, as noise can."""
    direction = np.where(counted, (tensor[:, 1] + 1j * tensor[:, 2]) / scale, 0)
    weight = np.where(counted, tensor[:, 0] / scale, 0)
    shared = direction.sum(axis=(1, 2), keepdims=True) / weight.sum(axis=(1, 2), keepdims=True)
    return np.asarray(np.where(counted, direction - shared * weight, 0))


def _halved(values: Array) -> Array:
    rows = values[0::2] + values[1::2]
    return np.asarray(rows[:, 0::2] + rows[:, 1::2])


@kernel
def _tensors(values: Array, out: Array) -> None:
    # Differences stay inside their block, so that neighbours share no noise.
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            falling = rising = product = 0.0
            for i in range(row * _BLOCK, (row + 1) * _BLOCK - 1):
                for j in range(column * _BLOCK, (column + 1) * _BLOCK - 1):
                    fall = values[i + 1, j + 1] - values[i, j]
                    rise = values[i, j + 1] - values[i + 1, j]
                    falling += fall * fall
                    rising += rise * rise
                    product += fall * rise
            out[0, row, column] = falling + rising
            out[1, row, column] = falling - rising
            out[2, row, column] = 2 * product

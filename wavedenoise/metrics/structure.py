"""How much of the picture went into the method noise, with no reference and no noise model.

An edge keeps its direction from one small block to the next; noise does not, whatever its level or
correlation. So the direction of the input's gradients in the blocks round a block says which part of the
gradients inside it is picture. The figure is that part in the method noise over that part in the input:
0 if only noise was removed, and a if a fraction a of every edge's contrast was.

Single-look speckle drowns most directions. But speckle is equally strong everywhere in the logarithm, so
there the strength of the gradients round a block also says which part of those inside it is picture.

Fine texture and stars have no such edges. `detail` measures them, and the largest figure is given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.metrics.detail import Detail, around, tensors_of
from wavedenoise.metrics.sums import Sums
from wavedenoise.resampling import halved

_FEWEST_BLOCKS = 36
# Noise alone gives an agreement under _FAINT + _SCATTER / √blocks. Then there are no edges to lose.
_FAINT, _SCATTER = 0.01, 0.3
_CHANCE_OF_STRENGTH = 0.4
"""Strengths agree by chance only this much, relative to directions."""


@dataclass(frozen=True)
class Agreement(Sums):
    """How well the input, and the method noise, agree in each block with the input round that block."""

    blocks: int = 0
    in_input: float = 0.0
    in_noise: float = 0.0

    def share_lost(self, by_chance: float = 1.0) -> float | None:
        """Return the fraction of the edges' contrast that was removed. Chance agreement gives about 0."""
        if self.blocks < _FEWEST_BLOCKS:
            return None
        edges, lost = max(0.0, self.in_input / self.blocks), max(0.0, self.in_noise / self.blocks)
        chance = by_chance * (_FAINT + _SCATTER / self.blocks**0.5)
        return float(min(1.0, lost * edges / (edges**2 + chance**2)))


@dataclass(frozen=True)
class Structure(Sums):
    """The agreement of directions at half and quarter size, with strengths for speckle or else detail."""

    half: Agreement = field(default_factory=Agreement)
    quarter: Agreement = field(default_factory=Agreement)
    strength: Agreement = field(default_factory=Agreement)
    detail: Detail = field(default_factory=Detail)

    def figure(self) -> float | None:
        """Return the largest share of contrast that was lost, or None if there are too few blocks."""
        shares = (
            self.half.share_lost(),
            self.quarter.share_lost(),
            self.strength.share_lost(_CHANCE_OF_STRENGTH),
            self.detail.share_lost(is_icon=self.half.blocks < _FEWEST_BLOCKS),
        )
        return max((share for share in shares if share is not None), default=None)


def gradient_tensors(before: Array, after: Array, *, speckled: bool) -> list[Array]:
    """Return the `tensors_of` the input and of the method noise, stacked, at half and at quarter size.

    For speckle they are those of the logarithm, and the input's energy at full size follows.
    """
    sizes = []
    with np.errstate(all="ignore"):
        finest = [tensors_of(np.log(before))[0]] if speckled else []
        for _ in range(2):
            before, after = halved(before), halved(after)
            old, new = (np.log(before), np.log(after)) if speckled else (before, after)
            sizes.append(np.stack([tensors_of(old), tensors_of(old - new)]))
    return sizes + finest


def measure_structure(patches: Sequence[Sequence[Array]], details: Sequence[Detail]) -> Structure:
    """Combine the `gradient_tensors` of patches of one shape, and their fine detail."""
    if not patches:
        return Structure()
    half, quarter, *finest = (np.stack(size) for size in zip(*patches, strict=True))
    strength = _of_strengths(quarter, *finest) if finest else Agreement()
    return Structure(_of_directions(half), _of_directions(quarter), strength, sum(details, Detail()))


def _of_strengths(quarter: Array, finest: Array) -> Agreement:
    """Compare gradients' strengths, relative to the finest ones so that rougher speckle is no edge."""
    patches, _, _, rows, columns = quarter.shape
    with np.errstate(all="ignore"):
        speckle = finest[:, : 4 * rows, : 4 * columns].reshape(patches, rows, 4, columns, 4).sum(axis=(2, 4))
        picture, noise = np.sqrt(quarter[:, 0, 0] / speckle), np.sqrt(quarter[:, 1, 0] / speckle)
    counted = (picture > 0) & np.isfinite(picture + noise)
    if not counted.any():
        return Agreement()
    unit = picture[counted].mean()
    picture, noise = (np.where(counted, x - x[counted].mean(), 0) / unit for x in (picture, noise))
    return _agreement(picture, noise, counted)


def _of_directions(tensors: Array) -> Agreement:
    with np.errstate(all="ignore"):
        energy, noise_energy = tensors[:, 0, 0], tensors[:, 1, 0]
        counted = (energy > 0) & np.isfinite(energy + noise_energy)
        picture = _direction(tensors[:, 0], energy, counted)
        noise = _direction(tensors[:, 1], np.sqrt(energy * noise_energy), counted & (noise_energy > 0))
    return _agreement(picture, noise, counted)


def _agreement(picture: Array, noise: Array, counted: Array) -> Agreement:
    expected = np.conj(around(picture))
    return Agreement(
        int(counted.sum()), float((expected * picture).real.sum()), float((expected * noise).real.sum())
    )


def _direction(tensor: Array, scale: Array, counted: Array) -> Array:
    """Return directions as complex numbers at twice the angle, minus their patch's, which noise may have."""
    direction = np.where(counted, (tensor[:, 1] + 1j * tensor[:, 2]) / scale, 0)
    weight = np.where(counted, tensor[:, 0] / scale, 0)
    shared = direction.sum(axis=(1, 2), keepdims=True) / weight.sum(axis=(1, 2), keepdims=True)
    return np.asarray(np.where(counted, direction - shared * weight, 0))

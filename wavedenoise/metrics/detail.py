"""How much fine detail went into the method noise: texture and stars, which have no lasting direction.

The fraction of fine contrast that was removed is easy to measure, but it may all have been noise. So it
counts only as far as the method noise differs from noise in one of two ways:

- Texture is stronger where the output still has detail, and runs the same way. Noise ignores that detail,
  although it may depend on brightness.
- Stars are skewed towards white, and light the pixels next to them. Photons and hot pixels are skewed too,
  but each stays in its pixel.

The constants were set on simulated and real noise of many kinds, and on clean pictures denoised too strongly.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.kernels.jit import kernel
from wavedenoise.metrics.sums import Sums
from wavedenoise.resampling import halved

_FEWEST_BLOCKS = 24
_BLOCKS_A_BRIGHTNESS = 80
_SLOW_RADIUS = 4
_CHANCE = 1.5
"""Noise alone seldom gives evidence above this over √blocks."""
_TEXTURE_GAIN = 2.8
"""At this scale, the correlations put fewer than one good result in a hundred above the limit."""
_FINENESS_OF_TEXTURE = 0.8
_SKEWNESS_OF_STARS = 1.0, 2.0
_SPREAD_OF_STARS = 0.02, 0.06
"""Each pair runs from no evidence to full evidence."""
BLOCK = 4
"""The side of the blocks in which detail and `structure` are measured."""


@dataclass(frozen=True)
class Correlation(Sums):
    """The weighted sums that correlate two sets of real or complex values."""

    product: float = 0.0
    first: float = 0.0
    second: float = 0.0

    @classmethod
    def of(cls, first: Array, second: Array, weight: Array) -> "Correlation":
        """Sum the products of the values' deviations from their means."""
        first, second = (x - (weight * x).sum() / weight.sum() for x in (first, second))
        pairs = (first, second), (first, first), (second, second)
        return cls(*(float((weight * x * y.conj()).sum().real) for x, y in pairs))

    def coefficient(self) -> float:
        return self.product / scale if (scale := (self.first * self.second) ** 0.5) else 0.0


@dataclass(frozen=True)
class Detail(Sums):
    """Sums over blocks. From `energy` on, they are relative to the method noise's local variance."""

    blocks: int = 0
    contrast: float = 0.0
    removed_contrast: float = 0.0
    directions: Correlation = field(default_factory=Correlation)
    strengths: Correlation = field(default_factory=Correlation)
    energy: float = 0.0
    finest_energy: float = 0.0
    cubes: float = 0.0
    spread: float = 0.0

    def share_lost(self, *, is_icon: bool) -> float | None:
        """Return the fraction of fine contrast that was removed, as far as it was picture."""
        if self.blocks < _FEWEST_BLOCKS:
            return None
        removed = min(1.0, self.removed_contrast / self.contrast)
        # An icon has too few blocks to compare their strengths at equal brightness.
        texture = self.directions.coefficient() if is_icon else self._texture()
        return max(min(removed, texture), removed * self._stars())

    def _texture(self) -> float:
        correlation = self.directions.coefficient() + self.strengths.coefficient()
        # JPEG's errors follow edges too, but they lack the finest frequencies. White noise has fineness 1.
        fineness = (self.finest_energy / self.energy) ** 0.5 if self.energy else 0.0
        gain = _TEXTURE_GAIN * min(1.0, fineness / _FINENESS_OF_TEXTURE) ** 3
        return float(gain * (correlation - _CHANCE / self.blocks**0.5))

    def _stars(self) -> float:
        if self.cubes <= 0:
            return 0.0
        spread = (self.spread - _CHANCE * self.blocks**0.5) / self.cubes
        skewed = np.interp(self.cubes / self.blocks, _SKEWNESS_OF_STARS, (0, 1))
        return float(skewed * np.interp(spread, _SPREAD_OF_STARS, (0, 1)))


def measure_detail(before: Array, after: Array) -> Detail:
    """Measure one grey patch, whose sides are whole numbers of 8 pixels and whose invalid pixels are NaN."""
    with np.errstate(all="ignore"):
        noise = before - after
        energy, removed = tensors_of(before)[0], tensors_of(noise)
        # What the output keeps is read at half size, where little noise is left in it.
        kept = _doubled(tensors_of(halved(after) / 4))
        moments = np.empty((5, *energy.shape))
        _moments(noise, after, moments)
        counted = (energy > 0) & np.isfinite(energy + removed[0])
    # `kept` and the spread reach beyond their block, so they can be NaN in a valid one.
    energy, removed, kept, moments = (
        np.where(counted & np.isfinite(x), x, 0) for x in (energy, removed, kept, moments)
    )
    brightness, finest, squares, cubes, spread = moments
    variance = _ratio(box_sum(squares, 2), box_sum(counted * 1.0, 2))
    # Texture is lost where most of the contrast was removed. Neighbours say where, as they share no noise.
    weight = counted * around(np.sqrt(_ratio(removed[0], energy).clip(max=1))) ** 2
    return Detail(
        int(counted.sum()),
        float(np.sqrt(energy).sum()),
        float(np.sqrt(removed[0]).sum()),
        *_follow_output(removed, kept, finest, brightness, weight),
        *(float(_ratio(x, variance).sum()) for x in (removed[0], finest)),
        *(float(_ratio(x, variance * np.sqrt(variance)).sum()) for x in (cubes, spread)),
    )


def _follow_output(
    removed: Array, kept: Array, finest: Array, brightness: Array, weight: Array
) -> tuple[Correlation, Correlation]:
    """Correlate each block's method noise with the output round it: in direction, and in strength."""
    used = weight > 0
    if not (used.any() and removed[0].any()):
        return Correlation(), Correlation()
    unit, weight = removed[0][used].mean(), weight[used]
    direction, kept_direction = (_ratio(x[1], x[0]) + 1j * _ratio(x[2], x[0]) for x in (removed, kept))
    # The offsets and the clipping keep empty blocks and single specks from ruling the correlation.
    strength = np.log(np.sqrt(_ratio(finest, unit)) + 0.3)[used]
    strength = _less_mean_at_equal_brightness(strength, brightness[used], weight).clip(-0.3, 0.3)
    return (
        Correlation.of(direction[used], around(kept_direction)[used], weight),
        Correlation.of(strength, _strength_around(_ratio(kept[0], unit), used)[used], weight),
    )


def _strength_around(energy: Array, used: Array) -> Array:
    """Average the output's log strength round each 2×2 blocks, leaving out any speck that is in them."""
    strength, present = np.log1p(10 * np.sqrt(energy[::2, ::2])), used[::2, ::2] * 1.0
    strength = _ratio(around(strength * present), around(present))
    # Uneven noise that was partly left in looks like detail, but its strength changes slowly.
    slow = _ratio(box_sum(strength * present, _SLOW_RADIUS), box_sum(present, _SLOW_RADIUS))
    return _doubled(strength - slow)


def _doubled(blocks: Array) -> Array:
    return blocks.repeat(2, axis=-2).repeat(2, axis=-1)


def _less_mean_at_equal_brightness(values: Array, brightness: Array, weight: Array) -> Array:
    count = len(values)
    group = np.empty(count, np.intp)
    group[np.argsort(brightness)] = np.arange(count) * max(1, count // _BLOCKS_A_BRIGHTNESS) // count
    return np.asarray(values - (np.bincount(group, weight * values) / np.bincount(group, weight))[group])


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, and give 0 where the denominator is 0."""
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)


@kernel
def _moments(noise: Array, after: Array, out: Array) -> None:
    """Fill each block's brightness, and its method noise's finest energy, mean square, cube and spread."""
    rows, columns = noise.shape
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            brightness = finest = squares = cubes = spread = 0.0
            for i in range(row * BLOCK, (row + 1) * BLOCK):
                for j in range(column * BLOCK, (column + 1) * BLOCK):
                    value = noise[i, j]
                    brightness += after[i, j]
                    squares += value * value
                    cubes += value * value * value
                    if i % 2 and j % 2:
                        finest += (value - noise[i - 1, j] - noise[i, j - 1] + noise[i - 1, j - 1]) ** 2
                    if 2 <= i < rows - 2 and 2 <= j < columns - 2:
                        near = noise[i - 1, j] + noise[i + 1, j] + noise[i, j - 1] + noise[i, j + 1]
                        far = noise[i - 2, j] + noise[i + 2, j] + noise[i, j - 2] + noise[i, j + 2]
                        spread += value * value * (near - far) / 4
            out[0, row, column] = brightness / BLOCK**2
            # For white noise this equals the energy of the block's 18 gradients.
            out[1, row, column] = finest * 9 / 4
            out[2, row, column] = squares / BLOCK**2
            out[3, row, column] = cubes / BLOCK**2
            out[4, row, column] = spread / BLOCK**2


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

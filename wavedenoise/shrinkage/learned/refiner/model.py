"""The shape of a refiner, its file and what it is shown, shared by training and inference.

It sees the slopes of the cascade's result (the pilot) and what the cascade removed. Of a colour picture it
corrects the luma, which holds most of the error.

It has residual blocks: one on pixels, some on cells of 2 × 2 pixels, and one more on pixels. A block is two
3 × 3 convolutions with an absolute value between them. Rectifiers die there: with so little error left to
learn from, training silences most of them.
"""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.jit import kernel, kernel_step
from wavedenoise.shrinkage.learned.cascade.layout import dct_basis
from wavedenoise.shrinkage.learned.model_file import ModelFile, load_model
from wavedenoise.shrinkage.protocol import PictureStatistics, SubbandNoise
from wavedenoise.window import Window

INPUTS = 3
"""The pilot's slope down, its slope across, and the noisy picture less the pilot."""
SUBBANDS = 4
"""The noise's spectrum is summarised in this many subbands along each axis."""
LIMIT = 3.0
"""No pixel is corrected by more than this many σ."""
GAIN = 0.3
"""The factor from the last layer's output to a correction in σ."""
_LARGEST_INPUT = 16.0
"""Inputs level off towards this, so that an edge of a thousand σ looks like one that training saw."""
_QUIETEST_SUBBAND = 0.02

_WIDTHS, _MAX_BLOCKS = range(8, 257, 8), 16


@dataclass(frozen=True)
class RefinerShape:
    fine: int
    coarse: int
    """`fine` and `coarse` are the numbers of hidden values of a pixel and of a cell."""
    blocks: int
    """The number of blocks on cells. With none, `coarse` is 0 too."""

    @property
    def reach(self) -> int:
        """In pixels: a slope, six convolutions of pixels, the rest of a cell, and the blocks on cells."""
        return 1 + 6 + 1 + 4 * self.blocks

    def layers(self) -> dict[str, tuple[int, int, int]]:
        """Return each layer's outputs, filter side and inputs. Weights run over rows, columns and inputs."""
        layers = {
            "enter": (self.fine, 3, INPUTS),
            "leave": (1, 3, self.fine),
        }
        if self.blocks:
            layers |= {"down": (self.coarse, 2, self.fine), "up": (4 * self.fine, 1, self.coarse)}
        for block, width in enumerate((self.fine, *[self.coarse] * self.blocks, self.fine)):
            layers |= {f"{half}_{block}": (width, 3, width) for half in ("first", "second")}
        return layers


SHAPES = {"full": RefinerShape(24, 32, 4), "light": RefinerShape(8, 0, 0)}
"""The shapes of the shipped refiners."""


def log_spectrum(noise: SubbandNoise) -> Floats:
    """Return the log of each subband's σ relative to a pixel's. It is zero for white noise."""
    filters = list(dct_basis(SUBBANDS, SUBBANDS))
    stds = noise.stds(filters, filters).ravel() / noise.sigma
    return np.asarray(np.log(np.maximum(stds, _QUIETEST_SUBBAND)), np.float32)


def noise_levels(statistics: PictureStatistics, pilot: Floats, place: Window) -> Floats:
    """Return the σ at each pixel of a pilot that lies at `place` in the picture, or one σ for all."""
    variance = np.ones((1, 1), np.float32)
    if statistics.map:
        variance = statistics.map.over(place)
    if curve := statistics.curve:
        variance = variance * np.interp(pilot, curve.brightness, curve.variance[0]).astype(np.float32)
    return np.asarray(np.sqrt(np.maximum(variance, 1e-8)) * np.float32(statistics.noise[0].sigma))


def inputs(noisy: Floats, pilot: Floats, levels: Floats) -> Floats:
    """Return the refiner's inputs as (INPUTS, rows, columns). No offset of the picture changes them."""
    return _inputs(*(np.ascontiguousarray(part, np.float32) for part in (noisy, pilot, 1 / levels)))


@kernel
def _inputs(noisy: Floats, pilot: Floats, inverses: Floats) -> Floats:
    rows, columns = pilot.shape
    values, inverse = np.empty((INPUTS, rows, columns), np.float32), np.full(columns, inverses[0, 0])
    for y in range(rows):
        here, below, seen = pilot[y], pilot[min(y + 1, rows - 1)], noisy[y]
        down, across, removed = values[0, y], values[1, y], values[2, y]
        if inverses.size > 1:
            inverse = inverses[y]
        for x in range(columns):
            down[x] = _levelled((below[x] - here[x]) * inverse[x])
            removed[x] = _levelled((seen[x] - here[x]) * inverse[x] * np.float32(0.5))
        for x in range(columns - 1):
            across[x] = _levelled((here[x + 1] - here[x]) * inverse[x])
        across[columns - 1] = 0
    return values


@kernel_step
def _levelled(value: float) -> Any:
    return value / np.sqrt(np.float32(1) + value * value * np.float32(_LARGEST_INPUT**-2))


@dataclass(frozen=True, eq=False)
class RefinerModel:
    shape: RefinerShape
    arrays: dict[str, Array]
    digest: str


def load_refiner(model: str) -> RefinerModel:
    """Load a refiner by shipped name or path. Raise ConfigError if it cannot be used."""
    return load_model(model, "refiner", _checked)


def possible_refiners(asked: str) -> list[str]:
    """List the refiners that a picture may get under that setting of `refiner`."""
    return {"none": [], "auto": ["light"], "full": ["full", "light"]}.get(asked, [asked])


def _checked(file: ModelFile) -> RefinerModel:
    shape = RefinerShape(**file.settings)
    if not _is_sound(shape):
        raise ValueError(f"it has an impossible shape, {shape}")
    # The kernel checks no bounds, so every size is checked here.
    sizes = _sizes(shape)
    for name, size in sizes.items():
        if file.arrays[name].shape != size:
            raise ValueError(f"{name} has the wrong shape")
    return RefinerModel(shape, {name: file.arrays[name].astype(np.float32) for name in sizes}, file.digest)


def _is_sound(shape: RefinerShape) -> bool:
    return (
        all(type(size) is int for size in astuple(shape))
        and shape.fine in _WIDTHS
        and shape.coarse in (_WIDTHS if shape.blocks else [0])
        and 0 <= shape.blocks <= _MAX_BLOCKS
    )


def _sizes(shape: RefinerShape) -> dict[str, tuple[int, ...]]:
    sizes: dict[str, tuple[int, ...]] = {"spectrum": (shape.fine + shape.coarse, SUBBANDS**2)}
    for name, (outputs, side, inputs) in shape.layers().items():
        sizes |= {f"layers.{name}.weight": (outputs, side * side * inputs), f"layers.{name}.bias": (outputs,)}
    return sizes

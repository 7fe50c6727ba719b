"""Reads and checks a refiner's file."""

from dataclasses import astuple, dataclass

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.learned.model_file import ModelFile, load_model
from wavedenoise.shrinkage.learned.refiner.layout import SUBBANDS, RefinerShape

_WIDTHS, _MAX_BLOCKS = range(8, 257, 8), 16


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

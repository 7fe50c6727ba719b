"""Reads and checks a cascade's file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.shrinkage.learned.cascade.layout import KEPT, StageShape
from wavedenoise.shrinkage.learned.model_file import ModelFile, load_model

CHANNELS = {"grey": 1, "colour": 3, "speckle": 1}
"""What a cascade can be for, and how many channels it shrinks together."""
FAMILIES = {
    "auto": {"grey": "grey", "colour": "colour", "speckle": "speckle"},
    "dense": {"grey": "dense-grey", "colour": "dense-colour", "speckle": "speckle"},
}
"""Names that stand for whichever shipped cascade suits the picture. Dense ones are not pruned."""
_MAX_STAGES, _MAX_WIDTH, _MAX_BLOCKS = 12, 512, 8


@dataclass(frozen=True, eq=False)
class CascadeModel:
    purpose: str
    stages: tuple[StageShape, ...]
    arrays: dict[str, Array]
    digest: str
    grids: int
    """How many shifted runs it needs to be at its best."""
    offset: int
    """The shift of all its grids, in pixels down and right."""

    @property
    def channels(self) -> int:
        return CHANNELS[self.purpose]

    def weight(self, stage: int, name: str) -> Array:
        return self.arrays[f"stages.{stage}.{name}"]


def load_cascade(model: str) -> CascadeModel:
    """Load a cascade by shipped name or path. Raise ConfigError if it cannot be used."""
    return load_model(model, "cascade", _checked)


def _checked(file: ModelFile) -> CascadeModel:
    stages = tuple(StageShape(**stage) for stage in file.settings["stages"])
    arrays = {name: array.astype(np.float32) for name, array in file.arrays.items()}
    purpose = file.settings["for"]
    # Without a refiner, a colour cascade's errors depend much on where its patches fall.
    grids = file.settings.get("grids", 2 if purpose == "colour" else 1)
    model = CascadeModel(purpose, stages, arrays, file.digest, grids, file.settings.get("offset", 0))
    if {type(grids), type(model.offset)} != {int} or not (1 <= grids <= 4 and 0 <= model.offset < 8):
        raise ValueError(f"it asks for {grids} grids at an offset of {model.offset}")
    if not 1 <= len(stages) <= _MAX_STAGES:
        raise ValueError(f"it has {len(stages)} stages")
    # The kernels check no bounds, so every size is checked here.
    for index, (stage, previous) in enumerate(zip(stages, (None, *stages), strict=False)):
        _check_stage(model.channels, stage, previous)
        for name, shape in _shapes(model.channels, stage, previous).items():
            if model.weight(index, name).shape != shape:
                raise ValueError(f"{name} of stage {index} has the wrong shape")
    return model


def _check_stage(channels: int, stage: StageShape, previous: StageShape | None) -> None:
    sizes: tuple[Any, ...] = (stage.patch, stage.width, stage.blocks, stage.shift)
    sound = (
        all(type(size) is int for size in sizes)
        and stage.patch in (8, 16, 32, 64)
        and stage.width in range(8, _MAX_WIDTH + 1, 8)
        and 1 <= stage.blocks <= _MAX_BLOCKS
        and 0 <= stage.shift < stage.stride
        and 0 <= stage.score <= 1
        and stage.turns in (False, channels == 3)
    )
    follows = (
        previous is None
        or previous.patch == 2 * stage.patch
        or (previous.patch, previous.width) == (stage.patch, stage.width)
    )
    if not (sound and follows):
        raise ValueError(f"it has an impossible stage, {stage}")


def _shapes(channels: int, stage: StageShape, previous: StageShape | None) -> dict[str, tuple[int, ...]]:
    subbands, width = channels * KEPT * KEPT, stage.width
    shapes: dict[str, tuple[int, ...]] = {
        "analysis": (KEPT, stage.patch),
        "synthesis": (KEPT, stage.patch),
        "signed.weight": (width // 2, subbands),
        "residuals.weight": (width, subbands),
        "spectrum.weight": (width, subbands + 1),
        "own": (2, 3, subbands),
    }
    biased: dict[str, tuple[int, ...]] = {
        "magnitudes": (width, subbands),
        "cut": (subbands, width),
        "admit": (subbands, width),
    }
    for block in range(stage.blocks):
        biased |= {f"neighbours.{block}": (width, 1, 3, 3), f"mixes.{block}": (width, width)}
    for name, shape in biased.items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    if previous is not None and previous.patch > stage.patch:
        shapes["carry.weight"] = (4 * width, previous.width)
    return shapes

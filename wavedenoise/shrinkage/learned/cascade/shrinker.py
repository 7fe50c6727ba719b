"""Runs a cascade on a tile, each stage on no more of the margin than the later ones need."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from wavedenoise.array_types import Floats
from wavedenoise.errors import InputError
from wavedenoise.kernels.products import COLUMN_STEP, GROUP
from wavedenoise.kernels.workspace import Workspace
from wavedenoise.shrinkage.learned.cascade.folding import fold
from wavedenoise.shrinkage.learned.cascade.grain import EVEN
from wavedenoise.shrinkage.learned.cascade.layers import SIZES
from wavedenoise.shrinkage.learned.cascade.layout import KEPT, StageShape
from wavedenoise.shrinkage.learned.cascade.model import FAMILIES, CascadeModel, load_cascade
from wavedenoise.shrinkage.learned.cascade.sweep import PatchSpan, StageScratch, StageWeights, sweep
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.transforms.margins import copy_mirrored
from wavedenoise.window import Window

# With its margins, a row of this many pixels just fills a whole number of vectors.
_TILE_COLUMNS = 1056
_WIDE_SCENE = 8192
_GRID_SHIFTS = 0, 7, 10, 13
"""The shifts of the grids, down and right. Each falls differently in the smallest and the largest patches."""
_workspace = Workspace()


def cascade_shrinker(model: str, statistics: PictureStatistics, grids: int | None = None) -> Shrinker:
    """Build the shrinker for `model`, which is a shipped name, a path, or one of the FAMILIES."""
    suited = "speckle" if statistics.looks else "colour" if len(statistics.noise) == 3 else "grey"
    name = FAMILIES[model][suited] if model in FAMILIES else model
    cascade = load_cascade(name)
    if cascade.channels != len(statistics.noise) or (cascade.purpose == "speckle" and suited != "speckle"):
        raise InputError(
            f"the cascade {name} was trained for {cascade.purpose}, and this needs one for {suited}"
        )
    return CascadeShrinker(cascade, name, statistics, grids or cascade.grids)


class CascadeShrinker:
    def __init__(self, model: CascadeModel, name: str, statistics: PictureStatistics, grids: int) -> None:
        self._model, self._name = model, name
        self._shifts = [model.offset + shift for shift in _GRID_SHIFTS[:grids]]
        self._map = statistics.map
        sigma = math.sqrt(sum(noise.sigma**2 for noise in statistics.noise) / len(statistics.noise))
        self._folded = [fold(model, index, statistics, sigma) for index in range(len(model.stages)) if sigma]
        self.period = model.stages[0].stride
        self.halo = _halo(model.stages)
        # A scene is held a strip of tiles at a time.
        self.tile = (512 if statistics.shape[1] > _WIDE_SCENE else 1024), _TILE_COLUMNS

    def describe(self) -> dict[str, Any]:
        return {"model": self._name, "stages": len(self._model.stages), "grids": len(self._shifts)}

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        if not self._folded:
            return block[inner.index].copy()
        result = self._on_grid(block, inner, origin, self._shifts[0]).copy()
        for count, shift in enumerate(self._shifts[1:], 2):
            result += (self._on_grid(block, inner, origin, shift) - result) / count
        return result

    def _on_grid(self, block: Floats, inner: Window, corner: tuple[int, int], shift: int) -> Floats:
        """Run all stages with the picture moved by `shift`. The result is a view of the workspace."""
        stages, inner = self._model.stages, inner.moved(shift)
        patch_rows, down = _reach(stages, inner.top, inner.bottom)
        patch_columns, across = _reach(stages, inner.left, inner.right)
        region = Window(down.start, across.start, down.stop, across.stop)
        noisy = _workspace.take("noisy", (len(block), region.height, region.width))
        copy_mirrored(block, region.moved(-shift), noisy)
        estimate = _workspace.take("estimate", noisy.shape)
        np.copyto(estimate, noisy)
        carried, origin = np.zeros((0, 0), np.float32), (0, 0)
        for index, (stage, rows, columns) in enumerate(zip(stages, patch_rows, patch_columns, strict=True)):
            weights, grain = self._folded[index]
            top, left = (patches.start * stage.stride - stage.shift for patches in (rows, columns))
            place = (rows.start - origin[0], columns.start - origin[1]) if index else (-1, -1)
            span = PatchSpan(top - region.top, left - region.left, len(rows), len(columns), *place)
            length = -(-(len(columns) + 1) // COLUMN_STEP) * COLUMN_STEP
            # Patch i of a coarser stage hands on to patches 2i + 1 and 2i + 2 of a finer one.
            split = 2 if len(weights.onward) else 1
            count = split * len(rows) * stages[index + 1].width // 2 + 2 if index + 1 < len(stages) else 0
            onward = _workspace.take(f"carried {index % 2}", (count, split * length))
            mapped, local = np.ones((1, length), np.float32), EVEN
            if self._map:
                centres = [
                    start - shift + stage.stride * np.arange(1, count + 1)
                    for start, count in ((corner[0] + top, len(rows)), (corner[1] + left, length))
                ]
                mapped, local = self._map.at(*centres), grain.at(*centres) if grain else EVEN
            scratch = _scratch(weights, length, grain is not None)
            sweep(weights, scratch, span, mapped, local, noisy, estimate, carried, onward)
            carried, origin = onward, (split * rows.start + split - 1, split * columns.start + split - 1)
        return estimate[inner.relative_to(region).index]


def _reach(stages: Sequence[StageShape], start: int, stop: int) -> tuple[list[range], range]:
    """Return each stage's patches, and the pixels, that are needed along one axis to finish some pixels."""
    patches: list[range] = []
    for stage, later in zip(reversed(stages), (None, *reversed(stages)), strict=False):
        first, last = (start + stage.shift) // stage.stride - 1, (stop - 1 + stage.shift) // stage.stride
        if later is not None:
            heirs = patches[0][0], patches[0][-1]
            low, high = ((heir - 1) // 2 for heir in heirs) if later.patch < stage.patch else heirs
            first, last = min(first, low), max(last, high)
        patches.insert(0, range(first - stage.blocks, last + stage.blocks + 1))
        start = patches[0].start * stage.stride - stage.shift
        stop = (patches[0].stop + 1) * stage.stride - stage.shift
    return patches, range(start, stop)


@cache
def _halo(stages: tuple[StageShape, ...]) -> int:
    reaches = ((start, _reach(stages, start, start + 1)[1]) for start in range(stages[0].stride))
    return max(max(start - pixels.start, pixels.stop - start - 1) for start, pixels in reaches)


def _scratch(weights: StageWeights, length: int, has_grain: bool) -> StageScratch:
    """Lay out a stage's buffers. Those that are read one column beyond a row have a spare row at each end."""
    subbands, stride = len(weights.subbands), len(weights.synthesis)
    blocks, width = len(weights.mixes), GROUP * weights.mixes.shape[1]
    rows = {
        "cells": 4 * subbands // KEPT**2 * stride**2,
        "lines": KEPT * stride + 2,
        "values": (blocks + 1) * ((5 if has_grain else 3) * subbands + SIZES),
        "packed": max(subbands, width // 2),
        "signed": subbands // 2,
        "hidden": (3 * blocks + 1) * width + 2,
        "products": max(2 * subbands, width // 2, GROUP * len(weights.onward), stride),
        "changes": 2 * subbands + 2,
        "grain": 2 * (subbands + width) * has_grain,
    }
    memory = _workspace.take("scratch", (sum(rows.values()), length))
    # Lanes past a row's end are computed and dropped; left-over denormals there would slow some processors.
    memory.fill(0)
    parts = np.split(memory, np.cumsum(list(rows.values()))[:-1])
    return StageScratch(
        **dict(zip(rows, parts, strict=True)), offsets=np.zeros((2, 2 * max(stride, KEPT)), np.intp)
    )

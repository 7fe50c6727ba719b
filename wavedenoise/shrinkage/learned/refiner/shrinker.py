"""Runs a cascade, and then a refiner on its result."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from wavedenoise.array_types import Array, Floats
from wavedenoise.kernels.products import COLUMN_STEP, GROUP, fixed_point, with_added_bias
from wavedenoise.kernels.workspace import Workspace
from wavedenoise.shrinkage.learned.refiner import layers
from wavedenoise.shrinkage.learned.refiner.model import (
    GAIN,
    LIMIT,
    RefinerModel,
    inputs,
    load_refiner,
    log_spectrum,
    noise_levels,
)
from wavedenoise.shrinkage.protocol import PictureStatistics, Shrinker
from wavedenoise.transforms.margins import surroundings
from wavedenoise.window import Window

_INPUT_SCALE = 1024.0
_PIECE = 512, 1104
"""Pieces of this size are refined in turn, to bound the memory. With margins, a row fills whole vectors."""
_workspace = Workspace()


class RefiningShrinker:
    def __init__(self, cascade: Shrinker, name: str, statistics: PictureStatistics) -> None:
        """Load the refiner of that shipped name or path. There must be noise, and it must not be speckle."""
        model = load_refiner(name)
        self._cascade, self._model, self._shape, self._name = cascade, model, model.shape, name
        # The samples are dropped, since they would keep the picture in memory.
        self._statistics = replace(statistics, samples=[])
        self._from_spectrum = model.arrays["spectrum"] @ log_spectrum(statistics.noise[0])
        self.period, self.tile = cascade.period, cascade.tile
        self.halo = cascade.halo + model.shape.reach + 3

    def describe(self) -> dict[str, Any]:
        return self._cascade.describe() | {"refiner": self._name}

    def shrink(self, block: Floats, inner: Window, origin: tuple[int, int] = (0, 0)) -> Floats:
        outer = self._around(inner, block)
        pilots = self._cascade.shrink(block, outer, origin)
        result = pilots[inner.relative_to(outer).index].copy()
        for piece in inner.tiles(*_PIECE):
            seen = self._around(piece, block)
            pilot = pilots[0][seen.relative_to(outer).index]
            levels = noise_levels(self._statistics, pilot, seen.from_corner_of(Window(*origin, *origin)))
            correction = self._correction(inputs(block[0][seen.index], pilot, levels)) * levels
            result[0][piece.relative_to(inner).index] += correction[piece.relative_to(seen).index]
        return result

    def _around(self, window: Window, block: Floats) -> Window:
        """Add the refiner's margin. It starts where 2 × 2 cells do, so that every tile rounds alike."""
        return surroundings(block, window, self._shape.reach, 4)

    def _correction(self, shown: Floats) -> Floats:
        """Run the network on its inputs, and return the correction in σ."""
        shape, (count, rows, columns) = self._shape, shown.shape
        cells = -(-rows // 2), -(-columns // 2)
        pixels = 2 * cells[0], 2 * cells[1]
        length = (cells[1] // (2 * COLUMN_STEP) + 1) * 2 * COLUMN_STEP
        weights = dict(_fixed_layers(self._model, 2 * length))
        for name, bias in zip(("enter", "down"), np.split(self._from_spectrum, [shape.fine]), strict=True):
            if len(bias):
                weights[name] = with_added_bias(weights[name], layers.SCALE * bias)
        scratch = _workspace.take(
            "scratch", (layers.POSITIONS * (GROUP + shape.fine + shape.coarse), COLUMN_STEP)
        )

        def stack(name: str, values: int, extent: tuple[int, int]) -> Floats:
            # A row of zeros comes before it, and one of slack after, for reads past either end.
            size = (extent[0] + 3) * ((values + 1) // 2) + 2, length * extent[0] // cells[0]
            memory = _workspace.take(name, size)
            memory[0] = 0
            return memory[1:-1]

        def block(index: int, values: Floats, width: int, extent: tuple[int, int]) -> None:
            hidden = stack("hidden", width, extent)
            layers.convolve_square(weights[f"first_{index}"], values, extent, hidden, False, scratch)
            layers.convolve_square(weights[f"second_{index}"], hidden, extent, values, True, scratch)

        packed, fine = stack("hidden", count, pixels), stack("fine", shape.fine, pixels)
        layers.pack_planes(shown, _INPUT_SCALE, packed)
        layers.convolve(weights["enter"], packed, (count + 1) // 2, pixels, fine, True)
        block(0, fine, shape.fine, pixels)
        if shape.blocks:
            coarse = stack("coarse", shape.coarse, cells)
            layers.to_cells(weights["down"], fine, shape.fine // 2, cells, coarse, scratch)
            for index in range(1, shape.blocks + 1):
                block(index, coarse, shape.coarse, cells)
            layers.add_from_cells(weights["up"], coarse, shape.coarse // 2, cells, fine)
        block(shape.blocks + 1, fine, shape.fine, pixels)
        out = _workspace.take("hidden", (pixels[0], 2 * length))
        layers.convolve(weights["leave"], fine, shape.fine // 2, pixels, out, False)
        return np.asarray(np.clip(out[:rows, :columns] * np.float32(GAIN / layers.SCALE), -LIMIT, LIMIT))


@lru_cache(maxsize=8)
def _fixed_layers(model: RefinerModel, length: int) -> dict[str, Floats]:
    def fixed(name: str, weights: Array, bias: Array) -> Floats:
        if name in ("enter", "leave"):
            scale = _INPUT_SCALE if name == "enter" else layers.SCALE
            return layers.direct_layer(weights, bias, scale, length)
        if name in ("down", "up"):
            return fixed_point(weights, layers.SCALE * bias, 1)
        return layers.winograd_layer(weights, bias)

    return {
        name: fixed(name, model.arrays[f"layers.{name}.weight"], model.arrays[f"layers.{name}.bias"])
        for name in model.shape.layers()
    }

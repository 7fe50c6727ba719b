"""Polarimetric matrices as the metrics see them: by their span, which is the total power."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Floats, Mask
from wavedenoise.sar.polarimetry import diagonal, elements, span
from wavedenoise.source import Block, Denoised, GreyView
from wavedenoise.window import Window


@dataclass(frozen=True)
class Span(GreyView):
    """A view of a matrix as its span."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(float)

    def read(self, window: Window) -> Block:
        block = self.source.read(window)
        return Block(span(block.values), _all(block.valid))


def spans(tile: Denoised) -> Denoised:
    return replace(tile, before=span(tile.before), after=span(tile.after), valid=_all(tile.valid))


def matrix_method_noise(tile: Denoised) -> Floats:
    """Return each power's ratio, and each cross term's change over the geometric mean of its powers."""
    powers = diagonal(len(tile.after))
    rows, columns, _ = zip(*elements(math.isqrt(len(tile.after))), strict=True)
    with np.errstate(all="ignore"):
        roots = np.sqrt(tile.after[powers], dtype=float)
        noise = (tile.before - tile.after.astype(float)) / (roots[list(rows)] * roots[list(columns)])
    noise[powers] += 1
    valid = np.isfinite(noise) & (True if tile.valid is None else tile.valid)
    return np.where(valid, noise, np.nan).astype(np.float32)


def _all(valid: Mask | None) -> Mask | None:
    return None if valid is None else np.asarray(valid.all(axis=0, keepdims=True))

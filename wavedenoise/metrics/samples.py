"""Stored samples as the metrics see them."""

import numpy as np

from wavedenoise.array_types import Array, Mask, SarScale
from wavedenoise.sar.radiometry import to_intensity
from wavedenoise.source import Source
from wavedenoise.window import Window


def read_valid(source: Source, window: Window) -> tuple[Array, Mask]:
    """Read a window as real values, with complex ones as intensity, and a new mask of the valid ones."""
    block = source.read(window)
    values = to_intensity(block.values, "intensity") if np.iscomplexobj(block.values) else block.values
    valid = np.isfinite(values)
    return values, valid if block.valid is None else valid & block.valid


def intensity(values: Array, speckle: SarScale | None) -> Array:
    """Convert to intensity as floats. Without speckle, the values already count as intensities."""
    return to_intensity(values, speckle or "intensity")

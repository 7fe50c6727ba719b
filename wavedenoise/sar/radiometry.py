"""The scales on which SAR backscatter is stored."""

import numpy as np

from wavedenoise.array_types import Array, SarScale
from wavedenoise.packing import to_floats

NEPERS_PER_DB = float(np.log(10) / 10)


def to_intensity(values: Array, scale: SarScale) -> Array:
    """Convert samples to power, as floats. Complex ones give their squared modulus whatever the scale."""
    floats = to_floats(values)
    if np.iscomplexobj(values):
        return floats
    with np.errstate(over="ignore", invalid="ignore"):
        if scale == "amplitude":
            return np.asarray(np.square(floats))
        return np.asarray(np.exp(floats * NEPERS_PER_DB)) if scale == "db" else floats


def from_intensity(intensity: Array, scale: SarScale) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale == "amplitude":
            return np.asarray(np.sqrt(intensity))
        return np.asarray(10 * np.log10(intensity)) if scale == "db" else intensity

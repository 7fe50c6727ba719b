"""Convert between stored samples and the values that they stand for."""

import math
from dataclasses import dataclass

import numpy as np

from wavedenoise.array_types import Array


@dataclass(frozen=True, slots=True)
class Packing:
    """GDAL's scale and offset: a value is the stored sample times the first, plus the second."""

    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def declared(cls, scale: float, offset: float) -> "Packing":
        """Return what a file declares. Some writers put 0 or NaN for a scale that they do not have."""
        return cls(scale, offset) if scale and math.isfinite(scale + offset) else cls()

    def __bool__(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def of(self, inner: "Packing") -> "Packing":
        """Return the packing that unpacks by `inner` and then by this one."""
        return Packing(self.scale * inner.scale, self.scale * inner.offset + self.offset)

    def value_type(self, stored: np.dtype[np.generic]) -> np.dtype[np.generic]:
        """Choose a type for the values from which every sample can be had back."""
        if not self:
            return stored
        if stored.kind == "c":
            return np.promote_types(stored, np.complex64)
        is_coarse = stored.kind in "iu" and stored.itemsize <= 2 and abs(self.offset / self.scale) < 2**18
        return np.dtype(np.float32 if is_coarse else np.float64)

    def unpack(self, samples: Array) -> Array:
        if not self:
            return samples
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.multiply(samples, self.scale, dtype=self.value_type(samples.dtype))
            values += self.offset
        return values

    def pack(self, values: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray((values - self.offset) / self.scale) if self else values


def float_type(dtype: np.dtype[np.generic]) -> np.dtype[np.floating]:
    """Return the smallest float, from 32 bits up, that holds samples of this type."""
    return np.finfo(np.promote_types(dtype, np.float32)).dtype


def to_floats(values: Array) -> Array:
    """Convert samples to floats. Complex samples give their squared modulus."""
    with np.errstate(over="ignore", invalid="ignore"):
        if np.iscomplexobj(values):
            return np.asarray(np.square(values.real) + np.square(values.imag))
        return values.astype(float_type(values.dtype), copy=False)

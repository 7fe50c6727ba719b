"""Reads a NetCDF variable. Its samples stay packed, and all that netCDF4 masks gets one nodata value."""

import warnings
from collections.abc import Sequence
from math import prod
from typing import Any

import netCDF4
import numpy as np

from wavedenoise.array_types import Array, Mask
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.geo import datasets
from wavedenoise.io.model.image import is_data
from wavedenoise.io.model.rasters import Shape
from wavedenoise.window import Window

_RANGE = "valid_range", "valid_min", "valid_max"
_EXACT = 2**53
"""A nodata value is kept as a float, which holds no greater integer exactly."""


class Variable:
    """A raster. Its bands are the places on all the other axes, and north is up."""

    def __init__(self, variable: Any, axes: tuple[int, int], *, is_flipped: bool) -> None:
        self._variable, self._axes, self._is_flipped = variable, axes, is_flipped
        self.others = [axis for axis in range(variable.ndim) if axis not in axes]
        self.sizes = [variable.shape[axis] for axis in self.others]
        self.shape: Shape = prod(self.sizes), variable.shape[axes[0]], variable.shape[axes[1]]
        limits.check_shape(*self.shape)
        self._stored = variable.dtype.newbyteorder("=")
        is_unsigned = self._stored.kind == "i" and getattr(variable, "_Unsigned", "") in ("true", "True")
        self.dtype = np.dtype(f"u{self._stored.itemsize}") if is_unsigned else self._stored
        self._declared = self._numbers("_FillValue") + self._numbers("missing_value")
        # NCEP's reanalyses give the range of packed integers unpacked. netCDF4 would mask nearly all by it.
        self._has_unpacked_range = (
            self.dtype.kind != "f"
            and any(hasattr(variable, key) for key in ("scale_factor", "add_offset"))
            and any(np.asarray(getattr(variable, key, 0)).dtype.kind == "f" for key in _RANGE)
        )
        self.fill = self._nodata()
        self.as_nan = False

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        rows, columns = window.index[1:]
        if self._is_flipped:
            rows = slice(self.shape[1] - window.bottom, self.shape[1] - window.top)
        planes = []
        for sample in samples:
            index: dict[int, Any] = dict(zip(self.others, np.unravel_index(sample, self.sizes), strict=True))
            index |= {self._axes[0]: rows, self._axes[1]: columns}
            plane, invalid = self._decoded(tuple(index[axis] for axis in sorted(index)))
            if self.fill is not None:
                plane[invalid] = self.fill
            planes.append(
                (plane if self._axes[0] < self._axes[1] else plane.T)[:: -1 if self._is_flipped else 1]
            )
        values = np.array(planes)
        if self.as_nan and self.fill is not None:
            return np.where(is_data(values, self.fill), values, np.nan)
        return values

    def _decoded(self, index: tuple[Any, ...]) -> tuple[Array, Mask]:
        """Return the stored samples, and which of them are invalid."""
        variable = self._variable
        with datasets.LOCK, decoding("NetCDF"), warnings.catch_warnings(action="ignore"):
            variable.set_auto_mask(not self._has_unpacked_range)
            variable.set_auto_scale(False)
            stored = masked = variable[index]
            if self.dtype != self._stored:
                # netCDF4 heeds _Unsigned only when it unpacks.
                variable.set_auto_scale(True)
                masked = variable[index]
        values, invalid = np.asarray(stored, self._stored).view(self.dtype), np.ma.getmaskarray(masked)
        # netCDF4 ignores a missing value that its variable's type holds only roughly, such as 1e20.
        return values, invalid | np.isin(values, np.array(self._declared, self.dtype))

    def _numbers(self, key: str) -> list[Any]:
        """Return the values of that attribute as samples, leaving out those that no sample can have."""
        given = np.ravel(getattr(self._variable, key, []))
        if given.dtype.kind not in "iuf":
            return []
        with np.errstate(all="ignore"):
            samples = given.astype(self.dtype)
            fits = (samples == given) | (samples.view(self._stored) == given) | (self.dtype.kind == "f")
        return list(samples[fits])

    def _range(self) -> tuple[Any, Any]:
        """Return the least and the greatest valid integer."""
        whole, both = np.iinfo(self.dtype), self._numbers("valid_range")
        if len(both) == 2:
            return both[0], both[1]
        return [*self._numbers("valid_min"), whole.min][0], [*self._numbers("valid_max"), whole.max][0]

    def _nodata(self) -> float | None:
        """Choose a value that no valid sample has."""
        choices = list(self._declared)
        # Bytes have no default fill, and neither have integers that are stored with another sign.
        if self.dtype == self._stored and self.dtype.itemsize > 1:
            choices.append(netCDF4.default_fillvals[self.dtype.str[1:]])
        if self.dtype.kind == "f":
            return float(self.dtype.type(choices[0]))
        whole, (low, high) = np.iinfo(self.dtype), self._range()
        if not self._has_unpacked_range:
            choices += [end for end in (whole.max, whole.min) if not low <= end <= high]
        return float(max(-_EXACT, min(int(choices[0]), _EXACT))) if choices else None

"""Sentinel-1's calibration and noise tables.

Backscatter is (|DN|² − η) / A². A is interpolated from the calibration vectors, and η is the range noise,
interpolated likewise, times the azimuth noise of the block that the pixel is in.
"""

from collections.abc import Collection, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from wavedenoise.array_types import Array, Calibration, Floats
from wavedenoise.io.bytes import limits
from wavedenoise.io.model.rasters import Computed, Raster
from wavedenoise.window import Window

_TABLES = {"sigma0": "sigmaNought", "beta0": "betaNought", "gamma0": "gamma"}
_PIXELS_AT_ONCE = 1 << 17
_LONGEST_ZONE = 1 << 14
"""A longer ramp would overflow."""
_RAMP = 300
"""The pixels over which the noise that the filter sees may fall by a factor of e."""


class LookupTable:
    """Vectors along range at some lines, interpolated bilinearly. Beyond them the nearest value holds."""

    def __init__(self, vectors: Sequence[Element], tag: str, columns: int) -> None:
        by_line = {int(vector.findtext("line", "")): vector for vector in vectors}
        if not by_line:
            raise ValueError("it has no vectors")
        limits.check_in_memory(32 * len(by_line) * columns)
        self._lines = np.array(sorted(by_line))
        rows = [
            _interpolated(by_line[line], "pixel", tag, np.arange(columns)) for line in self._lines.tolist()
        ]
        self.values = np.array(rows, np.float32)
        self._steps = np.diff(self.values, axis=0, append=self.values[-1:])

    def at(self, window: Window) -> Floats:
        places = np.interp(np.arange(window.top, window.bottom), self._lines, np.arange(len(self._lines)))
        before, columns = places.astype(np.intp), slice(window.left, window.right)
        values = self._steps[before, columns]
        values *= (places - before).astype(np.float32)[:, None]
        values += self.values[before, columns]
        return np.asarray(values)


def gains(root: Element, kind: Calibration, columns: int) -> LookupTable:
    table = LookupTable(root.findall("calibrationVectorList/calibrationVector"), _TABLES[kind], columns)
    if not table.values.min() > 0:
        raise ValueError(f"its {_TABLES[kind]} values are not all positive")
    return table


class ThermalNoise:
    """The thermal noise of a product, as a calibrated power."""

    def __init__(self, root: Element, gains: LookupTable, whole: Window, *, has_seams: bool) -> None:
        # Before version 2.9 of the processor (March 2018) there were only range vectors, under other names.
        is_old = root.find("noiseVectorList") is not None
        vector, tag = ("noiseVector", "noiseLut") if is_old else ("noiseRangeVector", "noiseRangeLut")
        self._range, self._gains = (
            LookupTable(root.findall(f"{vector}List/{vector}"), tag, whole.width),
            gains,
        )
        self._blocks = []
        for block in root.iterfind("noiseAzimuthVectorList/noiseAzimuthVector"):
            top, left = (int(block.findtext(f"first{tag}") or 0) for tag in ("AzimuthLine", "RangeSample"))
            bottom = int(block.findtext("lastAzimuthLine") or whole.bottom) + 1
            right = int(block.findtext("lastRangeSample") or whole.right) + 1
            extent = Window(top, left, bottom, right).within(whole)
            factors = _interpolated(block, "line", "noiseAzimuthLut", np.arange(extent.top, extent.bottom))
            self._blocks.append((extent, factors.astype(np.float32)[:, None]))
        self._seams = self._find_seams(whole.width) if has_seams else []

    @property
    def is_in_counts(self) -> bool:
        """A table that is far under one count is on another scale, and would remove nothing."""
        return bool(self._range.values.max() >= 1)

    def at(self, window: Window) -> Floats:
        """Return the noise in a window, with the ramps of `add_ramps`."""
        noise = self._annotated(window)
        self.add_ramps(noise, window)
        return noise

    def add_ramps(self, values: Array, window: Window) -> None:
        """Turn the noise's step between two subswaths into a slope on its lower side, in place.

        The filter would blur that step, and subtracting a sharp one would then leave a line through water.
        """
        for left, right in self._seams:
            zone = Window(window.top, left, window.bottom, right)
            if (shared := zone.within(window)).pixels:
                noise, ramp = self._annotated(zone), np.exp(np.arange(zone.width, dtype=np.float32) / _RAMP)
                falling = np.maximum.accumulate(noise * ramp, axis=1) / ramp
                rising = np.maximum.accumulate(noise[:, ::-1] * ramp, axis=1) / ramp
                added = np.maximum(falling, rising[:, ::-1]) - noise
                values[shared.relative_to(window).index] += added[shared.relative_to(zone).index]

    def _annotated(self, window: Window) -> Floats:
        noise = self._range.at(window)
        for extent, factors in self._blocks:
            if (shared := window.within(extent)).pixels:
                noise[shared.relative_to(window).index] *= factors[shared.relative_to(extent).index[1]]
        noise /= np.square(self._gains.at(window))
        return noise

    def _find_seams(self, columns: int) -> list[tuple[int, int]]:
        """Find the runs of columns that are near a step."""
        values = self._range.values
        lower = np.minimum(values[:, 1:], values[:, :-1])
        steps = np.flatnonzero(((np.abs(np.diff(values)) > lower / _RAMP) & (lower > 0)).any(axis=0))
        is_near = np.zeros(columns, bool)
        for column in {*steps.tolist(), *(extent.left for extent, _ in self._blocks if extent.left)}:
            is_near[max(0, column - _RAMP) : column + _RAMP] = True
        is_near[_LONGEST_ZONE::_LONGEST_ZONE] = False
        edges = np.flatnonzero(np.diff(is_near, prepend=False, append=False)).tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))


def calibrate(
    counts: Raster, gains: LookupTable, invalid: Collection[float], noise: ThermalNoise | None
) -> Raster:
    """Turn counts into backscatter that still has its noise: intensity, or else complex samples.

    The `invalid` counts become NaN. `noise` is what will be subtracted after filtering.
    """
    dtype: np.dtype[Any] = np.dtype(np.complex64 if counts.dtype.kind == "c" else np.float32)

    def read(window: Window, samples: Sequence[int]) -> Array:
        values = np.empty((1, window.height, window.width), dtype)
        for band in window.tiles(64, window.width):
            stored = counts.read(band, (0,))
            for piece in band.tiles(max(1, _PIXELS_AT_ONCE // band.width), band.width):
                own, target = stored[piece.relative_to(band).index], values[piece.relative_to(window).index]
                np.divide(own, gains.at(piece), out=target, casting="same_kind")
                if dtype.kind != "c":
                    target *= target
                for count in invalid:
                    np.copyto(target, np.nan, where=own == count)
            if noise:
                noise.add_ramps(values[band.relative_to(window).index], band)
        return values

    return Computed(counts.shape, dtype, read)


def _interpolated(vector: Element, along: str, tag: str, places: Array) -> Array:
    known, values = (np.array(vector.findtext(name, "").split(), float) for name in (along, tag))
    if len(known) != len(values) or not len(known) or not np.isfinite([known, values]).all():
        raise ValueError(f"a vector's {tag} values are missing, or do not match its {along}s")
    order = np.argsort(known, kind="stable")
    return np.asarray(np.interp(places, known[order], values[order]))

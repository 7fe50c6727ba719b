"""Under `--sar covariance`: a frame's bands as a polarimetric matrix, formed from its channels if need be."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.model.image import Frame, Image, Layer, Roles
from wavedenoise.io.model.rasters import Shape
from wavedenoise.io.model.stacking import stacked
from wavedenoise.sar import bands
from wavedenoise.sar.polarimetry import Element, element_names, elements, is_matrix, scattering_weights
from wavedenoise.window import Window

_CHANNEL = re.compile(r"(?<![A-Z])(?:[HVRL][HV]|S[12][12])(?![A-Z0-9])")
_SCATTERING = {"S11": "HH", "S12": "HV", "S21": "VH", "S22": "VV"}
_TRIANGLES = {3: 2, 6: 3, 10: 4}


@dataclass(frozen=True, slots=True)
class _Formed:
    """The elements of k·kᴴ. Each row of `weights` makes a component of k from the channels."""

    channels: Sequence[Layer]
    weights: Array

    @property
    def shape(self) -> Shape:
        return len(self.weights) ** 2, *self.channels[0].shape[1:]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32)

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        blocks = [channel.read(window) for channel in self.channels]
        vector = [
            sum(float(w) * b.values[0] for w, b in zip(row, blocks, strict=True) if w) for row in self.weights
        ]
        values = np.empty((len(samples), window.height, window.width), np.float32)
        for plane, sample in zip(values, samples, strict=True):
            row, column, is_imaginary = elements(len(vector))[sample]
            product = vector[row] * np.conj(vector[column])
            plane[...] = product.imag if is_imaginary else product.real
        # One channel alone often has the value of nodata, if that is 0.
        if len(masks := [block.valid for block in blocks if block.valid is not None]) == len(blocks):
            np.copyto(values, np.nan, where=~np.any(masks, axis=0))
        return values


@dataclass(frozen=True, slots=True)
class _Parts:
    """A raster of real elements, from a frame that holds the upper triangle as complex bands."""

    frame: Frame

    @property
    def shape(self) -> Shape:
        return _TRIANGLES[self.frame.samples] ** 2, self.frame.rows, self.frame.columns

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.finfo(self.frame.dtype).dtype

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        values = self.frame.raster.read(window, range(self.frame.samples))
        parts: list[Element] = list(elements(math.isqrt(self.shape[0])))
        places = list(dict.fromkeys(part[:2] for part in parts))
        chosen = (parts[sample] for sample in samples)
        return np.stack(
            [(values.imag if part[2] else values.real)[places.index(part[:2])] for part in chosen]
        )


def as_matrices(image: Image) -> Image:
    """Raises InputError if its bands can be no such thing."""
    frames = image.frames
    is_paged = all(frame.raster.shape == frames[0].raster.shape and frame.samples == 1 for frame in frames)
    if len(frames) > 1 and is_paged:  # As array libraries write bands.
        frame = replace(stacked(frames), as_bands=True, is_derived=True)
        image = replace(image, frames=(frame,), details=None)
    made = [
        frame if frame.passed_over else _as_matrix(replace(frame, unpacked=True)) for frame in image.frames
    ]
    pairs = zip(image.frames, made, strict=True)
    lost = [old.band_names.get(s, "a band") for old, new in pairs if new.is_derived for s in old.roles.kept]
    metadata = replace(image.metadata, dropped=(*image.metadata.dropped, *lost))
    return replace(image, frames=tuple(made), metadata=metadata)


def _as_matrix(frame: Frame) -> Frame:
    if frame.dtype.kind == "c" and frame.samples in _TRIANGLES:
        real = _derived(frame, _Parts(frame))
        if not np.nanmax(np.abs(bands.sample_windows(frame)[[0, -1]].imag), initial=0) and _holds_matrices(
            real
        ):
            return real
    if bands.matrices_in(frame):
        return frame
    pairs = bands.named_pairs(frame) if frame.dtype.kind != "c" else {}
    if not pairs and bands.looks_complex(frame):
        pairs = {sample: sample + 1 for sample in range(0, frame.samples, 2)}
    layers = replace(frame, roles=replace(frame.roles, quadrature=pairs)).layers
    channels = [layer for layer in layers if layer.dtype.kind == "c"]
    if 2 <= len(channels) <= 4:
        found = (_CHANNEL.search(layer.name.upper()) for layer in channels)
        names = [_SCATTERING.get(match[0], match[0]) if match else "" for match in found]
        return replace(_derived(frame, _Formed(channels, scattering_weights(names))), nodata=None)
    if channels and len(layers) == 1 and frame.index:
        return frame  # NISAR's second frequency may have one polarisation.
    if channels or frame.samples not in (4, 9, 16):
        held = f"{len(channels)} complex" if channels else frame.samples
        raise InputError(
            f"--sar covariance needs 2 to 4 complex channels, or 4, 9 or 16 real elements; it has {held}"
        )
    if not _holds_matrices(frame):
        order = ", ".join(element_names(math.isqrt(frame.samples)))
        raise InputError(f"its bands are not those of a covariance matrix in the order {order}")
    return replace(frame, roles=Roles(matrices=(tuple(range(frame.samples)),)))


def _derived(frame: Frame, raster: _Formed | _Parts) -> Frame:
    names = dict(enumerate(element_names(math.isqrt(raster.shape[0]))))
    return replace(
        frame, raster=raster, colour="grey", band_names=names, roles=Roles(), packings={}, is_derived=True
    )


def _holds_matrices(frame: Frame) -> bool:
    return is_matrix(bands.sample_windows(frame).reshape(frame.samples, -1))

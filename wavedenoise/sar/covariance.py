"""Shows a frame's bands as a polarimetric matrix, formed from its complex channels if need be."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.model.image import Frame, Image, Layer, Roles
from wavedenoise.io.model.rasters import Computed
from wavedenoise.io.model.stacking import stacked
from wavedenoise.sar import bands
from wavedenoise.sar.polarimetry import Element, element_names, elements, is_matrix, scattering_weights
from wavedenoise.window import Window

_CHANNEL = re.compile(r"(?<![A-Z])(?:[HVRL][HV]|S[12][12])(?![A-Z0-9])")
_SCATTERING = {"S11": "HH", "S12": "HV", "S21": "VH", "S22": "VV"}
_TRIANGLES = {3: 2, 6: 3, 10: 4}


def as_matrices(image: Image) -> Image:
    """Show each frame as a matrix, for `--sar covariance`. Raise InputError if its bands cannot be one."""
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
        size, dtype = _TRIANGLES[frame.samples], np.finfo(frame.dtype).dtype
        real = _derived(frame, size, dtype, partial(_split_triangle, frame))
        has_real_diagonal = not np.nanmax(np.abs(bands.sample_windows(frame)[[0, -1]].imag), initial=0)
        if has_real_diagonal and _holds_matrices(real):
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
        weights = scattering_weights(names)
        formed = _derived(frame, len(weights), np.float32, partial(_outer_products, channels, weights))
        return replace(formed, nodata=None)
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


def _outer_products(
    channels: Sequence[Layer], weights: Array, window: Window, wanted: list[Element]
) -> Array:
    """Compute elements of k·kᴴ. Each row of `weights` makes a component of k from the channels."""
    blocks = [channel.read(window) for channel in channels]
    vector = [sum(float(w) * b.values[0] for w, b in zip(row, blocks, strict=True) if w) for row in weights]
    values = np.empty((len(wanted), window.height, window.width), np.float32)
    for plane, (row, column, is_imaginary) in zip(values, wanted, strict=True):
        product = vector[row] * np.conj(vector[column])
        plane[...] = product.imag if is_imaginary else product.real
    # One channel alone often has the value of nodata, if that is 0.
    if len(masks := [block.valid for block in blocks if block.valid is not None]) == len(blocks):
        np.copyto(values, np.nan, where=~np.any(masks, axis=0))
    return values


def _split_triangle(frame: Frame, window: Window, wanted: list[Element]) -> Array:
    """Read real elements from a frame that holds the upper triangle as complex bands."""
    values = frame.raster.read(window, range(frame.samples))
    places = list(dict.fromkeys(part[:2] for part in elements(_TRIANGLES[frame.samples])))
    return np.stack([(values.imag if part[2] else values.real)[places.index(part[:2])] for part in wanted])


def _derived(
    frame: Frame, size: int, dtype: DTypeLike, compute: Callable[[Window, list[Element]], Array]
) -> Frame:
    """Give a frame the elements of a matrix of that size as its bands."""
    shape, parts, names = (
        (size**2, frame.rows, frame.columns),
        elements(size),
        dict(enumerate(element_names(size))),
    )
    raster = Computed(
        shape, np.dtype(dtype), lambda window, samples: compute(window, [parts[s] for s in samples])
    )
    return replace(
        frame, raster=raster, colour="grey", band_names=names, roles=Roles(), packings={}, is_derived=True
    )


def _holds_matrices(frame: Frame) -> bool:
    return is_matrix(bands.sample_windows(frame).reshape(frame.samples, -1))

"""A part of an image, as an image of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.io.model.rasters import Raster, Shape
from wavedenoise.window import Window


@dataclass(frozen=True, slots=True)
class _Part:
    raster: Raster
    window: Window

    @property
    def shape(self) -> Shape:
        return self.raster.shape[0], self.window.height, self.window.width

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.raster.dtype

    def read(self, window: Window, samples: Sequence[int]) -> Array:
        return self.raster.read(window.from_corner_of(self.window), samples)


def cropped(image: Image, windows: Mapping[int, Window]) -> Image:
    """`windows` has one for each frame, by its index."""
    frames = tuple(_cropped(frame, windows[frame.index]) for frame in image.frames)
    first, own = windows[image.frames[0].index], image.metadata.georeferencing
    metadata = replace(image.metadata, georeferencing=own and own.of_part(first))
    if metadata.exif or metadata.xmp:
        # This loads the TIFF package, which a run on other pictures does without.
        from wavedenoise.io.formats.parts import metadata_of_part

        metadata = metadata_of_part(metadata, first)
    return replace(
        image,
        frames=frames,
        metadata=metadata,
        georeferencing=image.georeferencing and image.georeferencing.of_part(first),
    )


def _cropped(frame: Frame, window: Window) -> Frame:
    return replace(
        frame,
        raster=_Part(frame.raster, window),
        mask=frame.mask and _Part(frame.mask, window),
        part=window.from_corner_of(frame.part or Window.whole(frame.raster.shape)),
        georeferencing=frame.georeferencing and frame.georeferencing.of_part(window),
    )

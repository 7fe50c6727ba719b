"""Shows a part of an image as an image of its own."""

from collections.abc import Mapping
from dataclasses import replace

from wavedenoise.io.formats.metadata.parts import metadata_of_part
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.io.model.rasters import Computed, Raster
from wavedenoise.window import Window


def cropped(image: Image, windows: Mapping[int, Window]) -> Image:
    """Cut each frame to its window. `windows` is keyed by the frame's index."""
    frames = tuple(_cropped(frame, windows[frame.index]) for frame in image.frames)
    first, own = windows[image.frames[0].index], image.metadata.georeferencing
    metadata = replace(image.metadata, georeferencing=own and own.of_part(first))
    return replace(
        image,
        frames=frames,
        metadata=metadata_of_part(metadata, first),
        georeferencing=image.georeferencing and image.georeferencing.of_part(first),
    )


def _cropped(frame: Frame, window: Window) -> Frame:
    def part_of(raster: Raster) -> Raster:
        shape = raster.shape[0], window.height, window.width
        return Computed(
            shape, raster.dtype, lambda at, samples: raster.read(at.from_corner_of(window), samples)
        )

    return replace(
        frame,
        raster=part_of(frame.raster),
        mask=frame.mask and part_of(frame.mask),
        part=window.from_corner_of(frame.part or Window.whole(frame.raster.shape)),
        georeferencing=frame.georeferencing and frame.georeferencing.of_part(window),
    )

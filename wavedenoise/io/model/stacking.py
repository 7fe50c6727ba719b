"""Joins frames or files of one size, as the bands of one image."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from wavedenoise.errors import InputError
from wavedenoise.io.model.grid import grid_of
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.io.model.rasters import as_bands


def stacked(frames: Sequence[Frame]) -> Frame:
    """Make frames the bands of one, which has the nodata value and the mask of the first."""
    if len(frames) == 1:
        return frames[0]
    placed = list(zip(accumulate((frame.samples for frame in frames), initial=0), frames, strict=False))
    return Frame(
        as_bands([frame.raster for frame in frames]),
        band_names={start + s: name for start, frame in placed for s, name in frame.band_names.items()},
        packings={start + s: packing for start, frame in placed for s, packing in frame.packings.items()},
        units={start + s: unit for start, frame in placed for s, unit in frame.units.items()},
        nodata=frames[0].nodata,
        flags=frames[0].flags,
        mask=frames[0].mask if frames[0].samples == 1 else None,
        passed_over=frames[0].passed_over,
        georeferencing=frames[0].georeferencing,
    )


def joined(images: Sequence[Image], names: Sequence[str]) -> Image:
    """Make files of one band each the bands of one image. They are closed with the first."""
    first = images[0]
    located = next((image for image in images if image.georeferencing), first)
    for image in images:
        if len(image.frames) > 1 or image.frames[0].samples > 1:
            raise InputError(f"{image.path.name}, which goes with it, has more than one band")
        # PolSARpro locates only the first element.
        own = replace(grid_of(image), georeferencing=image.georeferencing or located.georeferencing)
        if difference := own.difference(grid_of(located)):
            raise InputError(f"{image.path.name} is not on the grid of {located.path.name}: {difference}")
    frame = replace(stacked([image.frames[0] for image in images]), band_names=dict(enumerate(names)))
    return replace(
        first,
        format="folder",
        frames=(replace(frame, georeferencing=None),),
        metadata=replace(first.metadata, georeferencing=located.georeferencing, native=()),
        georeferencing=located.georeferencing,
        details=None,
        record=None,
        sidecars=(),
        is_cog=False,
        members={0: tuple(images)},
    )

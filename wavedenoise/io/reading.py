"""Opens any image, by its content."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io import gdal, limits, sidecars
from wavedenoise.io.faults import decoding
from wavedenoise.io.image import Georeferencing, Image
from wavedenoise.io.registry import FORMATS, SIGNATURE_BYTES, format_of_content
from wavedenoise.io.storage import ByteFile, Progress, open_member

_COPIES_OF_A_WHOLE_PICTURE = 4


def open_image(
    path: Path, member: str | None = None, *, scratch: Path | None = None, unpacking: Progress | None = None
) -> Image:
    """`member` names a file in the zip at `path`. What has to be unpacked goes to the folder `scratch`."""
    file = ByteFile.open(path, scratch) if member is None else open_member(path, member, scratch, unpacking)
    try:
        image = _parse(file, path if member is None else path / member)
        if member is None:
            image = _with_sidecars(image)
        if not any(frame.layers for frame in image.frames):
            raise PassedOverError(image.frames[0].passed_over)
    except BaseException:
        file.close()
        raise
    return image


def read_sidecar(path: Path) -> bytes:
    with decoding(path.name):
        limits.check_count(f"bytes in {path.name}", path.stat().st_size, limits.MAX_METADATA_BYTES)
        return path.read_bytes()


def _parse(file: ByteFile, path: Path) -> Image:
    found = format_of_content(file.read(0, min(file.size, SIGNATURE_BYTES)))
    if found is None:
        raise InputError(f"not an image: its first bytes are those of none of {', '.join(FORMATS)}")
    codec = found.codec
    # A damaged header can hold any number, and is refused by the checks that follow.
    with decoding(found.name.upper()), np.errstate(all="ignore"):
        contents = codec.read(file, path)
    memory = contents.memory or _COPIES_OF_A_WHOLE_PICTURE * contents.frames[0].nbytes + file.size
    return Image(
        path=path,
        file=file,
        format=found.name,
        frames=contents.frames,
        metadata=contents.metadata,
        details=contents.details,
        record=contents.record,
        memory=memory,
        georeferencing=contents.metadata.georeferencing,
    )


def _with_sidecars(image: Image) -> Image:
    """As in GDAL, they describe the first frame."""
    found = sidecars.sidecars_of(image.path)
    if not found:
        return image
    frame, located = image.frames[0], image.metadata.georeferencing
    if located is None and (world := sidecars.world_file(found, image.path)):
        with decoding(world.name):
            a, d, b, e, c, f = (float(n.replace(b",", b".")) for n in read_sidecar(world).split()[:6])
        located = Georeferencing((a, b, c - (a + b) / 2, d, e, f - (d + e) / 2))
    auxiliary = gdal.GdalMetadata()
    if path := sidecars.sidecar_ending(found, sidecars.AUXILIARY):
        with decoding(path.name):
            auxiliary = gdal.parse_auxiliary(read_sidecar(path))
    if auxiliary.transform is not None:
        located = Georeferencing(auxiliary.transform, auxiliary.crs)
    frame = replace(
        frame,
        band_names=frame.band_names | auxiliary.band_names,
        packings=frame.packings | auxiliary.packings,
        nodata=frame.nodata if auxiliary.nodata is None or frame.from_palette else auxiliary.nodata,
        passed_over="a class map: its values have names" if auxiliary.is_thematic else frame.passed_over,
    )
    if frame.mask is None and (path := sidecars.sidecar_ending(found, sidecars.MASK)):
        try:
            mask = _parse(image.file.open_beside(path), path).frames[0].raster
        except InputError as error:
            raise InputError(f"its mask {path.name}: {error}") from error
        if mask.shape[1:] != frame.raster.shape[1:] or mask.shape[0] not in (1, frame.samples):
            raise InputError(f"its mask {path.name} is of another size")
        frame = replace(frame, mask=mask)
    metadata = replace(image.metadata, text=image.metadata.text | auxiliary.items)
    return replace(
        image, frames=(frame, *image.frames[1:]), metadata=metadata, sidecars=found, georeferencing=located
    )

"""Opens any image, by its content."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io import gdal, sidecars
from wavedenoise.io.bytes.archives import open_member
from wavedenoise.io.bytes.extras import missing_extra, require_extra
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.bytes.remote import open_location
from wavedenoise.io.bytes.storage import ByteFile, ProgressCallback
from wavedenoise.io.bytes.url import Location, as_path
from wavedenoise.io.companions import envi_header
from wavedenoise.io.formats.jp2.codestream import is_for_gdal
from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.model.image import Image
from wavedenoise.io.registry import FORMATS, GEO_FORMATS, SIGNATURE_BYTES, format_of_file, format_of_suffix
from wavedenoise.io.unread import reason_by_content


def open_image(
    path: Location,
    member: str | None = None,
    *,
    scratch: Path | None = None,
    unpacking: ProgressCallback | None = None,
    lazy: bool = False,
    needs_layers: bool = True,
) -> Image:
    """Open a file, or the `member` of the zip at `path`. What has to be unpacked goes to `scratch`.

    `lazy` is as for `open_member`. Unless `needs_layers`, an image with nothing to denoise is opened too.
    """
    is_local = member is None and isinstance(path, Path)
    if member is None:
        file = open_location(path, scratch)
    else:
        file = open_member(path, member, scratch, unpacking, lazy=lazy)
    try:
        image = _parse(file, as_path(path) / (member or ""), is_local=is_local)
        if is_local and image.format not in GEO_FORMATS:
            image = _with_sidecars(image)
        if not any(frame.layers for frame in image.frames):
            if unsupported := next((frame for frame in image.frames if frame.is_unsupported), None):
                raise PassedOverError(unsupported.passed_over)
            if needs_layers:
                raise PassedOverError(image.frames[0].passed_over)
    except BaseException:
        file.close()
        raise
    return image


def _parse(file: ByteFile, path: Path, *, is_local: bool = False) -> Image:
    """Find the file's format, and have its module read the headers."""
    # Raw samples can begin as any format does.
    is_raw = is_local and path.suffix.lower() in (".img", ".bin") and envi_header(path)
    head = b"" if is_raw else file.read(0, min(file.size, SIGNATURE_BYTES))
    found = format_of_file(path, head)
    if reason := reason_by_content(head):
        raise PassedOverError(reason)
    if found and not (found.name == "jp2" and is_for_gdal(file)):
        if found.extra:
            require_extra(found.extra[0], found.name.upper(), found.extra[1])
        codec = found.codec
        # A damaged header can hold any number, and is refused by the checks that follow.
        with decoding(found.name.upper()), np.errstate(all="ignore"):
            return Image.of(codec.read(file, path), file, path, found.name)
    hint = ""
    if found or format_of_suffix(path) is None:
        from wavedenoise.io.geo import opening

        if image := opening.read(file, path, is_local=is_local):
            return image
        hint = ", and GDAL does not open it" if is_local else "; ENVI and rarer formats must be local files"
        hint = f"; any other format {missing}" if (missing := missing_extra("geo", "rasterio")) else hint
    raise InputError(f"not an image: its first bytes are those of none of {', '.join(FORMATS)}{hint}")


def _with_sidecars(image: Image) -> Image:
    """Apply the world file, the `.aux.xml` and the mask beside an image to its first frame, as GDAL does."""
    found = sidecars.sidecars_of(image.path)
    if not found:
        return image
    frame, located = image.frames[0], image.metadata.georeferencing
    if located is None and (world := sidecars.world_file(found, image.path)):
        with decoding(world.name):
            a, b, c, d, e, f = sidecars.world_transform(sidecars.read_sidecar(world))
        located = Georeferencing((a, b, c - (a + b) / 2, d, e, f - (d + e) / 2))
    auxiliary = gdal.GdalMetadata()
    if path := sidecars.sidecar_ending(found, sidecars.AUXILIARY):
        with decoding(path.name):
            auxiliary = gdal.parse_auxiliary(sidecars.read_sidecar(path))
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

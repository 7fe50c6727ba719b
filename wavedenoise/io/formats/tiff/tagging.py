"""Makes the tags of an output page: the input's, less those that the new pixels make wrong."""

import json
from fractions import Fraction

import tifffile
from tifffile import PHOTOMETRIC

from wavedenoise.io import gdal
from wavedenoise.io.formats.metadata import parts, xmp
from wavedenoise.io.formats.metadata.exif import exif_tags
from wavedenoise.io.formats.metadata.tags import Code, Directory, Kind, Tag, private_tags
from wavedenoise.io.formats.tiff import description
from wavedenoise.io.formats.tiff.frames import COLOUR_SAMPLES
from wavedenoise.io.formats.tiff.geo import GEO_CODES, geo_tags, georeferencing
from wavedenoise.io.formats.tiff.layout import StoredPage
from wavedenoise.io.formats.tiff.raster import needs_libtiff
from wavedenoise.io.model.georeferencing import Georeferencing
from wavedenoise.io.model.position import Sampling
from wavedenoise.io.model.protocol import Output, Page
from wavedenoise.io.registry import GEO_FORMATS

# Any text is kept as well. Other tags describe the old encoding, or may point into the old file.
_LOCATING = {
    Code.SUBFILE_TYPE, Code.ORIENTATION, Code.X_RESOLUTION, Code.Y_RESOLUTION, Code.RESOLUTION_UNIT,
    286, 287, 297,  # position, page number
    Code.PIXEL_SCALE, Code.TIE_POINTS, Code.TRANSFORMATION, Code.GEO_KEYS, Code.GEO_DOUBLES, Code.RPC,
}  # fmt: skip
_DESCRIBING = {
    Code.ICC, Code.XMP, Code.EXIF, Code.GPS, Code.IMAGEJ_COUNTS, Code.IMAGEJ_METADATA,
    301, 318, 319,  # transfer function, white point, primaries
    Code.INK_SET, 334, 336,  # number of inks, dot range
    33723, 34377,  # IPTC, Photoshop's resources
    18246, 18249, 40091, 40092, 40093, 40094, 40095,  # Windows' rating, title, comment, author, keywords
}  # fmt: skip
_PHOTOMETRICS = {
    "grey": PHOTOMETRIC.MINISBLACK,
    "min-is-white": PHOTOMETRIC.MINISWHITE,
    "rgb": PHOTOMETRIC.RGB,
    "cmyk": PHOTOMETRIC.SEPARATED,
    "lab": PHOTOMETRIC.CIELAB,
}
_REPLACED = frozenset(Code) - {Code.GEO_TEXT}
_UNSPECIFIED, _UNASSOCIATED_ALPHA = 0, 2
_IMAGEJ_AXES = {"t": "frames", "z": "slices", "c": "channels"}
_NO_UNIT = 1
_LARGEST_TERM = 2**32 - 1


def page_tags(output: Output, page: Page, source: StoredPage | None) -> Directory:
    """Make all of an output page's tags but those of its layout."""
    tags = _from_metadata(output, page) if source is None else _carried(output, page, source)
    tags = tags.without((Code.GDAL_NODATA,)).updated(*colour_tags(output, page, source))
    if names := {page.samples.index(s): name for s, name in page.band_names.items() if s in page.samples}:
        named = gdal.with_band_names(tags.text(Code.GDAL_METADATA), names)
        tags = tags.updated(Tag.text(Code.GDAL_METADATA, named))
    if page.items:
        tags = tags.updated(
            Tag.text(Code.GDAL_METADATA, gdal.with_items(tags.text(Code.GDAL_METADATA), page.items))
        )
    if located := _new_georeferencing(output, page, source):
        tags = tags.without(GEO_CODES).updated(*geo_tags(located))
    nodata = page.type.nodata
    if nodata is None or (output.image.undeclared_nodata and not (output.is_companion or page.items)):
        return tags
    declared = None if source is None else source.directory.get(Code.GDAL_NODATA)
    if declared is None or page.type.dtype != page.frame.dtype or page.is_derived:
        declared = Tag.text(Code.GDAL_NODATA, gdal.format_nodata(nodata))
    return tags.updated(declared)


def _new_georeferencing(output: Output, page: Page, source: StoredPage | None) -> Georeferencing | None:
    """Return the georeferencing to write, or None if the tags that are carried over still hold."""
    frame = page.frame
    if frame.georeferencing or source is None:
        return frame.georeferencing or output.metadata.georeferencing
    located = georeferencing(source.directory) if frame.part else None
    return located.of_part(frame.part) if located and frame.part else None


def colour_tags(output: Output, page: Page, source: StoredPage | None) -> list[Tag]:
    frame = page.frame
    photometric: int = _PHOTOMETRICS[page.colour]
    colour_samples, tags = COLOUR_SAMPLES[page.colour], []
    kinds = dict.fromkeys(frame.alpha, _UNASSOCIATED_ALPHA)
    if source is not None and not (page.is_derived or frame.from_palette or needs_libtiff(source)):
        stated = source.directory.numbers(Code.EXTRA_SAMPLES).tolist()
        kinds |= dict(enumerate(stated, frame.samples - len(stated)))
        colour_map = source.directory.get(Code.COLOUR_MAP) if page.type.dtype == frame.dtype else None
        tags += [colour_map] if colour_map else []
        if source.photometric != PHOTOMETRIC.YCBCR and (
            colour_map or source.photometric != PHOTOMETRIC.PALETTE
        ):
            photometric = source.photometric
        if photometric == PHOTOMETRIC.MINISBLACK:
            colour_samples = 1
        elif photometric == PHOTOMETRIC.SEPARATED:
            colour_samples = max(colour_samples, frame.samples - len(stated))
    elif page.palette is not None:
        photometric = PHOTOMETRIC.PALETTE
        tags.append(Tag.of(Code.COLOUR_MAP, Kind.SHORT, page.palette.astype("u2") * 257))
    if extra := [kinds.get(sample, _UNSPECIFIED) for sample in page.samples[colour_samples:]]:
        tags.append(Tag.of(Code.EXTRA_SAMPLES, Kind.SHORT, extra))
    return [*tags, Tag.of(Code.PHOTOMETRIC, Kind.SHORT, photometric)]


def _carried(output: Output, page: Page, source: StoredPage) -> Directory:
    kept = _LOCATING if output.is_companion else _LOCATING | _DESCRIBING | private_tags(source.directory)[0]
    tags = []
    for tag in source.directory.tags:
        if tag.code == Code.DESCRIPTION and tag.kind == Kind.ASCII:
            text = description.rewritten(
                tag.data.rstrip(b"\0"),
                None
                if page.type.dtype == source.layout.dtype and not output.is_companion
                else page.type.dtype,
                (output.image.path.name, output.name),
                reshaped=len(page.samples) != source.layout.shape[0]
                or len(output.pages) != len(output.image.frames),
            )
            if page.frame.part:
                text = description.resized(text, source.layout.shape[1:], page.frame.raster.shape[1:])
            tags += [Tag.text(tag.code, text)] if text else []
        elif tag.code == Code.GDAL_METADATA:
            text = gdal.without_stale(tag.data.rstrip(b"\0"))
            if page.is_derived or page.frame.from_palette:
                text = gdal.for_derived(text, page.samples)
            tags.append(Tag.text(tag.code, text))
        elif tag.code == Code.XMP and tag.code in kept and xmp.links_credentials(tag.data):
            tags.append(Tag(tag.code, Kind.BYTE, xmp.without_credentials(tag.data) or b""))
        elif tag.code in kept or (tag.kind == Kind.ASCII and tag.code not in _REPLACED):
            tags.append(tag)
    carried = Directory(tuple(tags))
    return parts.tags_of_part(carried, page.frame.part) if page.frame.part else carried


def _from_metadata(output: Output, page: Page) -> Directory:
    metadata, frame = output.metadata, page.frame
    tags = exif_tags(metadata.exif) if metadata.exif else Directory()
    names = {place: frame.band_names[s] for place, s in enumerate(page.samples) if s in frame.band_names}
    packings = {} if page.is_derived else frame.packings
    if names or any(packings.values()) or output.image.format in GEO_FORMATS:
        embedded = gdal.with_packings(gdal.with_band_names(b"", names), packings)
        embedded = gdal.with_units(embedded, {} if page.is_derived else frame.units)
        items = metadata.text if output.image.format in GEO_FORMATS else {}
        tags = tags.updated(
            Tag.text(Code.GDAL_METADATA, gdal.without_stale(gdal.with_items(embedded, items)))
        )
    if frame.passed_over and frame.peak != 1:
        thematic = gdal.with_items(tags.text(Code.GDAL_METADATA), {"LAYER_TYPE": "thematic"})
        tags = tags.updated(Tag.text(Code.GDAL_METADATA, thematic))
    if metadata.icc:
        tags = tags.updated(Tag(Code.ICC, Kind.UNDEFINED, metadata.icc))
    if metadata.xmp:
        tags = tags.updated(Tag(Code.XMP, Kind.BYTE, metadata.xmp))
    if metadata.dpi:
        x, y = (Fraction(min(dpi, 4e6)).limit_denominator(1000).as_integer_ratio() for dpi in metadata.dpi)
        tags = tags.updated(
            Tag.of(Code.X_RESOLUTION, Kind.RATIONAL, x),
            Tag.of(Code.Y_RESOLUTION, Kind.RATIONAL, y),
            Tag.of(Code.RESOLUTION_UNIT, Kind.SHORT, 2),
        )
    if metadata.sampling:
        tags = tags.updated(*sampling_tags(output, page, metadata.sampling))
    return tags


def sampling_tags(output: Output, page: Page, sampling: Sampling) -> list[Tag]:
    unit, per_micron = ("nm", 1000) if 0 < sampling.voxel[0] < 0.01 else ("micron", 1)
    x, y, z = (size * per_micron for size in sampling.voxel)
    tags, items = [], dict[str, object]()
    if 1 / _LARGEST_TERM < min(x, y) <= max(x, y) < _LARGEST_TERM:
        tags += [_resolution(Code.X_RESOLUTION, x), _resolution(Code.Y_RESOLUTION, y)]
        tags.append(Tag.of(Code.RESOLUTION_UNIT, Kind.SHORT, _NO_UNIT))
        items["unit"] = unit
    if page is not output.pages[0]:
        return tags
    items |= {key: value for key, value in {"spacing": z, "finterval": sampling.seconds}.items() if value}
    axes = {letter: size for letter, size in sampling.axes if size > 1}
    if list(axes) == [letter for letter in _IMAGEJ_AXES if letter in axes]:
        sizes = {_IMAGEJ_AXES[letter]: size for letter, size in axes.items()}
        kind = {"hyperstack": "true"} | ({"mode": "composite"} if "c" in axes else {})
        lines = {"ImageJ": "1.11a", "images": len(output.pages)} | sizes | kind | items
        text = "".join(f"{key}={value}\n" for key, value in lines.items())
        tags += _info(output.metadata.text.get("description", ""))
    else:
        # ImageJ has no other axes, and no other order of them.
        axes |= {"y": page.frame.rows, "x": page.frame.columns}
        axes |= {"s": len(page.samples)} if len(page.samples) > 1 else {}
        text = json.dumps({"shape": list(axes.values()), "axes": "".join(axes).upper()} | items)
    return [*tags, Tag.text(Code.DESCRIPTION, text.encode())]


def _resolution(code: int, size: float) -> Tag:
    most = int(_LARGEST_TERM * min(size, 1))
    return Tag.of(code, Kind.RATIONAL, Fraction(1 / size).limit_denominator(most).as_integer_ratio())


def _info(text: str) -> list[Tag]:
    """Put the input's own description where ImageJ shows it under Show Info."""
    if not text:
        return []
    data, counts = (tag[3] for tag in tifffile.imagej_metadata_tag({"Info": text}, "<"))
    return [Tag(Code.IMAGEJ_METADATA, Kind.BYTE, data), Tag.of(Code.IMAGEJ_COUNTS, Kind.LONG, counts)]

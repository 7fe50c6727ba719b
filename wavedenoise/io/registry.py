"""Lists the file formats, one row each, and tells a file's format from its name and its first bytes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path, PurePath
from pkgutil import resolve_name
from typing import TYPE_CHECKING, cast

from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.extras import missing_extra

if TYPE_CHECKING:
    from wavedenoise.io.model.protocol import Codec

SIGNATURE_BYTES = 352
COG = "cog"
"""The cloud-optimised layout of TIFF, which users ask for as if it were a format."""
SCALE_ITEM, CALIBRATION_ITEM = "BACKSCATTER_SCALE", "BACKSCATTER_CALIBRATION"
"""Items of GDAL's metadata. An output needs them, since it keeps a name that implies another scale."""
OUTPUT_TYPES = "uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64"
_SHARED_SUFFIXES = ".ali", ".bw", ".map", ".ras", ".rec", ".rgb", ".rgba", ".st", ".sun"
"""Other kinds of file have these too, so they say nothing without the content."""


@dataclass(frozen=True, slots=True)
class Format:
    """One row of the table of formats."""

    name: str
    suffixes: tuple[str, ...]
    """The usual one comes first."""
    signature: bytes | None
    """A regular expression for the start of a file."""
    module: str = ""
    """The `Codec` that reads and writes it, by its name in `wavedenoise.io`. It is imported on first use."""
    written_as: str | None = None
    """If the format is read-only, the one that its outputs are written in."""
    takes_quality: bool = False
    has_band_files: bool = False
    """Whether each band is a file of its own, in a format that has a codec."""
    likeness: bytes | None = None
    """What files without a signature usually start with. It is too weak to go by without the suffix."""
    extra: tuple[str, str] | None = None
    """The extra that it needs, and a module that shows whether that is installed."""

    @property
    def codec(self) -> Codec:
        return cast("Codec", resolve_name(f"wavedenoise.io.{self.module}"))


_JPEG_2000 = rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"
_ROWS = (
    Format("tiff", (".tif", ".tiff", ".btf", ".tf8", ".gtiff"), rb"II[*+]\x00|MM\x00[*+]", "formats.tiff"),
    Format("png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", "formats.png.codec"),
    Format(
        "jpeg",
        (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
        rb"\xff\xd8\xff",
        "formats.jpeg.codec",
        takes_quality=True,
    ),
    Format("webp", (".webp",), rb"RIFF....WEBP", "formats.webp", takes_quality=True),
    Format("bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00", "formats.bmp"),
    Format("pnm", (".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6]\s+[#0-9]", "formats.pnm"),
    Format("npy", (".npy",), rb"\x93NUMPY", "formats.npy"),
    Format(
        "avif",
        (".avif",),
        rb"....ftyp(avi[fs]|m[is]f1(....){1,8}avi[fs])",
        "formats.heif.avif",
        takes_quality=True,
    ),
    Format(
        "heic",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(he[iv][cxms]|m[is]f1)",
        "formats.heif.heic",
        takes_quality=True,
        extra=("heic", "pillow_heif"),
    ),
    Format(
        "jxl",
        (".jxl",),
        rb"\0\0\0\x0cJXL \r\n\x87\n",
        "formats.jxl.codec",
        takes_quality=True,
        likeness=rb"\xff\x0a",
    ),
    Format(
        "jp2",
        (".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx", ".jph"),
        _JPEG_2000,
        "formats.jp2.codec",
        takes_quality=True,
    ),
    Format(
        "fits",
        (".fits", ".fit", ".fts", ".fz"),
        rb"SIMPLE  = +[TF]",
        "formats.fits",
        extra=("science", "astropy"),
    ),
    Format(
        "mrc",
        (".mrc", ".mrcs", ".ccp4", ".map", ".st", ".ali", ".rec"),
        rb"(...\0|\0...){4}.{192}MAP[ \0]",
        "formats.mrc",
        likeness=rb"((?!\0\0)..\0\0){3}[\0-\x06]\0\0\0|(\0\0(?!\0\0)..){3}\0\0\0[\0-\x06]",
        extra=("science", "mrcfile"),
    ),
    Format("gif", (".gif",), rb"GIF8[79]a", "formats.through_imageio:GIF"),
    Format(
        "tga",
        (".tga", ".targa"),
        None,
        "formats.through_imageio:TGA",
        likeness=rb".(\0[\x02\x03\x0a\x0b]\0{4}.|\x01[\x01\x02\x09\x0a].{4}[\x0f\x10\x18\x20]).{8}"
        rb"[\x01\x08\x0f\x10\x18\x20]",
    ),
    Format(
        "sgi",
        (".sgi", ".rgb", ".rgba", ".bw"),
        rb"\x01\xda[\0\x01][\x01\x02]\0[\x01-\x03]",
        "formats.through_imageio:SGI",
    ),
    Format(
        "pcx",
        (".pcx",),
        None,
        "formats.through_imageio:PCX",
        likeness=rb"\x0a[\0\x02-\x05][\0\x01][\x01\x02\x04\x08]",
    ),
    Format("qoi", (".qoi",), rb"qoif.{8}[\x03\x04]", "formats.through_imageio:QOI"),
    Format("pfm", (".pfm",), rb"P[Ff]\s+\d+\s+\d+\s+[-+]?[\d.]", "formats.through_imageio:PFM"),
    Format("sun", (".ras", ".sun"), rb"\x59\xa6\x6a\x95", "formats.through_imageio:SUN", written_as="tiff"),
    # These two are kinds of TIFF, which its reader tells apart.
    Format("lsm", (".lsm",), None, "formats.tiff", written_as="tiff"),
    Format("stk", (".stk",), None, "formats.tiff", written_as="tiff"),
)
_GEO_ROWS = (
    Format("jpeg2000", (".jp2", ".j2k"), _JPEG_2000, written_as="tiff"),
    Format("netcdf", (".nc", ".nc4"), rb"CDF[\x01\x02\x05]", written_as="tiff"),
    Format("hdf5", (".h5", ".hdf5", ".he5"), rb"\x89HDF\r\n\x1a\n", written_as="tiff"),
    Format("nitf", (".ntf", ".nitf"), rb"NITF0|NSIF0", written_as="tiff"),
    Format("vrt", (".vrt",), None, written_as="tiff"),
    Format("gdal", (), None, written_as="tiff"),
    Format("dimap", (".dim",), None, has_band_files=True),
    Format("envi", (), None, "geo.envi"),
    Format("folder", (), None, has_band_files=True),
)
"""What `io/geo` opens. "jpeg2000" is what "jp2" leaves to GDAL, "gdal" any other format that GDAL reads,
and "folder" a folder with a file for each band."""

FORMATS = {row.name: row for row in _ROWS if not row.written_as}
"""The formats that a user can ask for as the output's."""
GEO_FORMATS = {row.name: row for row in _GEO_ROWS}
ALL_FORMATS = {row.name: row for row in _ROWS + _GEO_ROWS}
LOSSY_FORMATS = tuple(row.name for row in _ROWS if row.takes_quality)
_BY_SUFFIX = {suffix: row for row in _ROWS for suffix in row.suffixes}


def format_named(name: str) -> Format:
    """Find a format that can be written, by its name or by any of its suffixes."""
    found = _BY_SUFFIX.get(f".{'tif' if name.lower() == COG else name.lower().lstrip('.')}")
    if found is None or found.written_as:
        raise ConfigError(f"unknown format {name!r}; choose from {', '.join([*FORMATS, COG])}")
    return found


def output_format(name: str) -> str:
    if name.lower() == COG:
        return COG
    found = format_named(name)
    if found.extra and (missing := missing_extra(*found.extra)):
        raise ConfigError(f"{found.name.upper()} {missing}")
    return found.name


def geo_format(path: PurePath, head: bytes = b"") -> Format | None:
    """Find a geospatial format by a file's first bytes, or else by its suffix."""
    by_suffix = (entry for entry in _GEO_ROWS if path.suffix.lower() in entry.suffixes)
    return format_of_content(head, _GEO_ROWS) or next(by_suffix, None)


def format_of_suffix(path: PurePath, *, shared: bool = False) -> Format | None:
    """Find a format by a file's suffix. With `shared`, suffixes that other kinds of file have count too."""
    suffix = path.suffix.lower()
    return _BY_SUFFIX.get(suffix) if shared or suffix not in _SHARED_SUFFIXES else None


def format_of_content(head: bytes, among: tuple[Format, ...] = _ROWS) -> Format | None:
    return next((each for each in among if _starts_as(head, each.signature)), None)


def format_of_file(path: PurePath, head: bytes, *, is_wanted: bool = True) -> Format | None:
    """Find a format by signature, or by likeness and suffix. A file that `is_wanted` may lack the suffix."""
    possible = [format_of_suffix(path, shared=True)]
    if is_wanted:
        possible += [FORMATS["jxl"]] if path.suffix else _ROWS
    alike = (each for each in possible if each and _starts_as(head, each.likeness))
    return format_of_content(head) or next(alike, None)


def head_of(path: Path) -> bytes:
    with path.open("rb", buffering=0) as file:
        return file.read(SIGNATURE_BYTES)


def _starts_as(head: bytes, pattern: bytes | None) -> bool:
    return pattern is not None and re.match(pattern, head, re.DOTALL) is not None

"""The file formats, and how each is told by its first bytes. A format's module is imported on first use."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from wavedenoise.errors import ConfigError
from wavedenoise.io.bytes.extras import missing_extra

if TYPE_CHECKING:
    from wavedenoise.io.model.protocol import Codec

SIGNATURE_BYTES = 352
SCALE_ITEM, CALIBRATION_ITEM = "BACKSCATTER_SCALE", "BACKSCATTER_CALIBRATION"
"""Of GDAL's metadata. An output keeps its product's name, which would tell another scale."""
LOSSY_FORMATS = "jpeg", "webp", "avif", "heic", "jxl", "jp2"
"""Those that take a quality."""
OUTPUT_TYPES = "uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64"
_SHARED_SUFFIXES = ".ali", ".bw", ".map", ".ras", ".rec", ".rgb", ".rgba", ".st", ".sun"
"""Other kinds of file have these too, so they say nothing without the content."""


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    """The usual one first."""
    signature: bytes | None
    """A regular expression for the start of a file."""
    written_as: str | None = None
    """If the format is read-only, the one that its outputs are written in."""
    has_band_files: bool = False
    """Whether each band is a file of its own, in a format that has a codec."""
    likeness: bytes | None = None
    """For files without a signature, what their start is like. It is too weak to go by alone."""
    extra: tuple[str, str] | None = None
    """The extra that it needs, and the module."""

    @property
    def codec(self) -> Codec:
        match self.name:
            case "tiff":
                from wavedenoise.io.formats import tiff

                return tiff
            case "png":
                from wavedenoise.io.formats.png import codec as png

                return png
            case "jpeg":
                from wavedenoise.io.formats.jpeg import codec as jpeg

                return jpeg
            case "webp":
                from wavedenoise.io.formats import webp

                return webp
            case "bmp":
                from wavedenoise.io.formats import bmp

                return bmp
            case "pnm":
                from wavedenoise.io.formats import pnm

                return pnm
            case "npy":
                from wavedenoise.io.formats import npy

                return npy
            case "avif":
                from wavedenoise.io.formats.heif import avif

                return avif
            case "heic":
                from wavedenoise.io.formats.heif import heic

                return heic
            case "jxl":
                from wavedenoise.io.formats.jxl import codec as jxl

                return jxl
            case "jp2":
                from wavedenoise.io.formats.jp2 import codec as jp2

                return jp2
            case "fits":
                from wavedenoise.io.formats import fits

                return fits
            case "mrc":
                from wavedenoise.io.formats import mrc

                return mrc
            case "gif" | "tga" | "sgi" | "pcx" | "qoi" | "pfm" | "sun":
                from wavedenoise.io.formats.through_imageio import CODECS

                return CODECS[self.name]
            case "envi":
                from wavedenoise.io.geo import envi

                return envi
        raise LookupError(self.name)


_JPEG_2000 = rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"
FORMATS = {
    entry.name: entry
    for entry in (
        Format("tiff", (".tif", ".tiff", ".btf", ".tf8", ".gtiff"), rb"II[*+]\x00|MM\x00[*+]"),
        Format("png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n"),
        Format("jpeg", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), rb"\xff\xd8\xff"),
        Format("webp", (".webp",), rb"RIFF....WEBP"),
        Format("bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00"),
        Format("pnm", (".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6]\s+[#0-9]"),
        Format("npy", (".npy",), rb"\x93NUMPY"),
        Format("avif", (".avif",), rb"....ftyp(avi[fs]|m[is]f1(....){1,8}avi[fs])"),
        Format(
            "heic",
            (".heic", ".heif", ".hif"),
            rb"....ftyp(he[iv][cxms]|m[is]f1)",
            extra=("heic", "pillow_heif"),
        ),
        Format("jxl", (".jxl",), rb"\0\0\0\x0cJXL \r\n\x87\n", likeness=rb"\xff\x0a"),
        Format("jp2", (".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx", ".jph"), _JPEG_2000),
        Format("fits", (".fits", ".fit", ".fts", ".fz"), rb"SIMPLE  = +[TF]", extra=("science", "astropy")),
        Format(
            "mrc",
            (".mrc", ".mrcs", ".ccp4", ".map", ".st", ".ali", ".rec"),
            rb"(...\0|\0...){4}.{192}MAP[ \0]",
            likeness=rb"((?!\0\0)..\0\0){3}[\0-\x06]\0\0\0|(\0\0(?!\0\0)..){3}\0\0\0[\0-\x06]",
            extra=("science", "mrcfile"),
        ),
        Format("gif", (".gif",), rb"GIF8[79]a"),
        Format(
            "tga",
            (".tga", ".targa"),
            None,
            likeness=rb".(\0[\x02\x03\x0a\x0b]\0{4}.|\x01[\x01\x02\x09\x0a].{4}[\x0f\x10\x18\x20]).{8}"
            rb"[\x01\x08\x0f\x10\x18\x20]",
        ),
        Format("sgi", (".sgi", ".rgb", ".rgba", ".bw"), rb"\x01\xda[\0\x01][\x01\x02]\0[\x01-\x03]"),
        Format("pcx", (".pcx",), None, likeness=rb"\x0a[\0\x02-\x05][\0\x01][\x01\x02\x04\x08]"),
        Format("qoi", (".qoi",), rb"qoif.{8}[\x03\x04]"),
        Format("pfm", (".pfm",), rb"P[Ff]\s+\d+\s+\d+\s+[-+]?[\d.]"),
    )
}
"""Those that are read and written."""

READ_ONLY = {
    entry.name: entry
    for entry in (
        Format("lsm", (".lsm",), None, "tiff"),
        Format("stk", (".stk",), None, "tiff"),
        Format("sun", (".ras", ".sun"), rb"\x59\xa6\x6a\x95", "tiff"),
    )
}
"""The first two are kinds of TIFF, which its reader tells apart."""
_READ = FORMATS | READ_ONLY
_BY_SUFFIX = {suffix: entry for entry in _READ.values() for suffix in entry.suffixes}

COG = "cog"
"""A layout of TIFF, which is asked for as a format."""

GEO_FORMATS = {
    entry.name: entry
    for entry in (
        Format("jpeg2000", (".jp2", ".j2k"), _JPEG_2000, "tiff"),
        Format("netcdf", (".nc", ".nc4"), rb"CDF[\x01\x02\x05]", "tiff"),
        Format("hdf5", (".h5", ".hdf5", ".he5"), rb"\x89HDF\r\n\x1a\n", "tiff"),
        Format("nitf", (".ntf", ".nitf"), rb"NITF0|NSIF0", "tiff"),
        Format("vrt", (".vrt",), None, "tiff"),
        Format("gdal", (), None, "tiff"),
        Format("dimap", (".dim",), None, has_band_files=True),
        Format("envi", (), None),
        Format("folder", (), None, has_band_files=True),
    )
}
"""Those of `io/geo`. "gdal" is any other that GDAL reads, and "folder" one of a file for each band.

"jpeg2000" is what "jp2" leaves to GDAL.
"""


def format_named(name: str) -> Format:
    """By its name or by any of its suffixes."""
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
    """By its first bytes, or else by its suffix."""
    by_suffix = (entry for entry in GEO_FORMATS.values() if path.suffix.lower() in entry.suffixes)
    return format_of_content(head, GEO_FORMATS) or next(by_suffix, None)


def format_of_suffix(path: PurePath, *, shared: bool = False) -> Format | None:
    """With `shared`, also by a suffix that other kinds of file have too."""
    suffix = path.suffix.lower()
    return _BY_SUFFIX.get(suffix) if shared or suffix not in _SHARED_SUFFIXES else None


def format_of_content(head: bytes, among: dict[str, Format] = _READ) -> Format | None:
    return next((each for each in among.values() if _starts_as(head, each.signature)), None)


def format_of_file(path: PurePath, head: bytes, *, is_wanted: bool = True) -> Format | None:
    """By its signature, or by its likeness and its suffix. One that `is_wanted` may do without the suffix."""
    possible = [format_of_suffix(path, shared=True)]
    if is_wanted:
        possible += [FORMATS["jxl"]] if path.suffix else _READ.values()
    alike = (each for each in possible if each and _starts_as(head, each.likeness))
    return format_of_content(head) or next(alike, None)


def head_of(path: Path) -> bytes:
    with path.open("rb", buffering=0) as file:
        return file.read(SIGNATURE_BYTES)


def _starts_as(head: bytes, pattern: bytes | None) -> bool:
    return pattern is not None and re.match(pattern, head, re.DOTALL) is not None

"""The file formats, and how each is told by its first bytes. A format's module is imported on first use."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from wavedenoise.errors import ConfigError

if TYPE_CHECKING:
    from wavedenoise.io.protocol import Codec

SIGNATURE_BYTES = 32
SCALE_ITEM, CALIBRATION_ITEM = "BACKSCATTER_SCALE", "BACKSCATTER_CALIBRATION"
"""Of GDAL's metadata. An output keeps its product's name, which would tell another scale."""
OUTPUT_TYPES = "uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64"
RAW_SUFFIXES = "3fr arw cr2 cr3 dng nef nrw orf pef raf rw2 srw"
"""Several of these begin as a TIFF does, and would be misread as one."""
UNREAD_SUFFIXES = "avif czi exr gif heic heif jxl lif nd2 psd"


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

    @property
    def codec(self) -> Codec:
        match self.name:
            case "tiff":
                from wavedenoise.io.formats import tiff

                return tiff
            case "png":
                from wavedenoise.io.formats import png

                return png
            case "jpeg":
                from wavedenoise.io.formats import jpeg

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
            case "envi":
                from wavedenoise.io.geo import envi

                return envi
        raise LookupError(self.name)


FORMATS = {
    entry.name: entry
    for entry in (
        Format("tiff", (".tif", ".tiff", ".btf", ".tf8", ".gtiff"), rb"II[*+]\x00|MM\x00[*+]"),
        Format("png", (".png",), rb"\x89PNG\r\n\x1a\n"),
        Format("jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff"),
        Format("webp", (".webp",), rb"RIFF....WEBP"),
        Format("bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00"),
        Format("pnm", (".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6]\s+[#0-9]"),
        Format("npy", (".npy",), rb"\x93NUMPY"),
    )
}


COG = "cog"
"""A layout of TIFF, which is asked for as a format."""

GEO_FORMATS = {
    entry.name: entry
    for entry in (
        Format("jpeg2000", (".jp2", ".j2k"), rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "tiff"),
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
"""Those of `io/geo`. "gdal" is any other that GDAL reads, and "folder" one of a file for each band."""


def format_named(name: str) -> Format:
    """By its name or by any of its suffixes."""
    found = format_of_suffix(PurePath(f"image.{'tif' if name.lower() == COG else name.lstrip('.')}"))
    if found is None:
        raise ConfigError(f"unknown format {name!r}; choose from {', '.join([*FORMATS, COG])}")
    return found


def output_format(name: str) -> str:
    return COG if name.lower() == COG else format_named(name).name


def geo_format(path: PurePath, head: bytes = b"") -> Format | None:
    """By its first bytes, or else by its suffix."""
    by_suffix = (entry for entry in GEO_FORMATS.values() if path.suffix.lower() in entry.suffixes)
    return format_of_content(head, GEO_FORMATS) or next(by_suffix, None)


def format_of_suffix(path: PurePath) -> Format | None:
    return next((entry for entry in FORMATS.values() if path.suffix.lower() in entry.suffixes), None)


def format_of_content(head: bytes, among: dict[str, Format] = FORMATS) -> Format | None:
    matching = (
        each for each in among.values() if each.signature and re.match(each.signature, head, re.DOTALL)
    )
    return next(matching, None)


def sniff(path: Path) -> Format | None:
    with path.open("rb", buffering=0) as file:
        return format_of_content(file.read(SIGNATURE_BYTES))

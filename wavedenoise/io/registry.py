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
OUTPUT_TYPES = "uint8", "uint16", "uint32", "int8", "int16", "int32", "float16", "float32", "float64"
RAW_SUFFIXES = "3fr arw cr2 cr3 dng nef nrw orf pef raf rw2 srw"
"""Several of these begin as a TIFF does, and would be misread as one."""
UNREAD_SUFFIXES = "avif czi exr gif heic heif jp2 jxl lif nd2 psd"


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    """The usual one first."""
    signature: bytes
    """A regular expression for the start of a file."""
    written_as: str | None = None
    """If the format is read-only, the one that its outputs are written in."""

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


def format_named(name: str) -> Format:
    """By its name or by any of its suffixes."""
    found = format_of_suffix(PurePath(f"image.{name.lstrip('.')}"))
    if found is None:
        raise ConfigError(f"unknown format {name!r}; choose from {', '.join(FORMATS)}")
    return found


def format_of_suffix(path: PurePath) -> Format | None:
    return next((entry for entry in FORMATS.values() if path.suffix.lower() in entry.suffixes), None)


def format_of_content(head: bytes) -> Format | None:
    return next((entry for entry in FORMATS.values() if re.match(entry.signature, head, re.DOTALL)), None)


def sniff(path: Path) -> Format | None:
    with path.open("rb", buffering=0) as file:
        return format_of_content(file.read(SIGNATURE_BYTES))

"""Reads and writes EXIF, which a TIFF keeps among its own tags, and other formats as a small TIFF."""

import re
import struct

from wavedenoise.errors import InputError
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.formats.metadata.directories import Flavour, Parser, serialise
from wavedenoise.io.formats.metadata.tags import Code, Directory, Kind, Tag

_ABOUT_THE_CAMERA = (271, 272, Code.ORIENTATION, 315, 33432, Code.EXIF, Code.GPS)
"""The tags of the make, model, orientation, artist and copyright, and the EXIF and GPS directories."""
_SHARED = (
    *_ABOUT_THE_CAMERA,
    Code.DESCRIPTION,
    Code.X_RESOLUTION,
    Code.Y_RESOLUTION,
    Code.RESOLUTION_UNIT,
    305,
    306,
)
"""The tags that TIFF and EXIF share. The last two are the software and the date."""
_ISO_SPEED = 34855
_ORIENTATION_ENTRY = re.compile(
    rb"\x01\x12\0\x03\0\0\0\x01\0([\x02-\x08])|\x12\x01\x03\0\x01\0\0\0([\x02-\x08])\0"
)
"""Matches an orientation entry in either byte order."""


def exif_block(directory: Directory, order: str) -> bytes | None:
    """Make an EXIF block of a TIFF's tags, or return None if they tell of no camera, author or rotation."""
    if directory.number(Code.ORIENTATION) == 1:
        directory = directory.without([Code.ORIENTATION])
    if not any(code in directory for code in _ABOUT_THE_CAMERA):
        return None
    flavour = Flavour(order)
    shared = Directory(tuple(tag for tag in directory.tags if tag.code in _SHARED))
    return flavour.header(8) + serialise([shared], flavour, 8)


def sound_exif(block: bytes) -> bytes | None:
    """Return the block, or only its orientation if it is damaged, since viewers still obey that."""
    try:
        exif_tags(block)
    except InputError:
        entry = _ORIENTATION_ENTRY.search(block) if block.startswith((b"II", b"MM")) else None
        if entry is None:
            return None
        return exif_block(Directory((Tag.of(Code.ORIENTATION, Kind.SHORT, ord(entry[1] or entry[2])),)), "<")
    return block


def orientation_of(block: bytes | None) -> int:
    block = block and sound_exif(block)
    code = exif_tags(block).number(Code.ORIENTATION, 1) if block else 1
    return code if 1 <= code <= 8 else 1


def with_orientation(block: bytes | None, code: int) -> bytes | None:
    """Set a block's orientation, for a format whose own header says which way up the picture is."""
    if orientation_of(block) == code:
        return block
    turned = Tag.of(Code.ORIENTATION, Kind.SHORT, code)
    if not block or sound_exif(block) != block:
        return exif_block(Directory((turned,)), "<")
    order = "<" if block.startswith(b"II") else ">"
    old, new = (
        struct.pack(f"{order}HHIH", turned.code, turned.kind, 1, n) for n in (orientation_of(block), code)
    )
    # In place if it can be, since a maker's notes point into the block.
    if old in block:
        return block.replace(old, new, 1)
    return Flavour(order).header(8) + serialise([exif_tags(block).updated(turned)], Flavour(order), 8)


def iso_speed(block: bytes | None) -> int | None:
    """Return the sensitivity that the camera recorded, if any."""
    block = block and sound_exif(block)
    camera = exif_tags(block).get(Code.EXIF) if block else None
    speed = camera.child.get(_ISO_SPEED) if camera and camera.child else None
    return (
        int(speed.values[0]) or None
        if speed and speed.kind in (Kind.SHORT, Kind.LONG) and speed.data
        else None
    )


def exif_tags(block: bytes) -> Directory:
    return Directory(tuple(tag for tag in first_directory(block).tags if tag.code in _SHARED))


def first_directory(block: bytes) -> Directory:
    """Parse a small TIFF that is held in memory."""

    def read(offset: int, count: int) -> bytes:
        if offset + count > len(block):
            raise InputError("damaged EXIF data")
        return block[offset : offset + count]

    with decoding("EXIF data"):
        return Parser(read).first()

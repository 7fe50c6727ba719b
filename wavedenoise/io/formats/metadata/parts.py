"""Removes from EXIF data, TIFF tags and Photoshop's resources what shows or measures the whole picture."""

import re
from collections.abc import Iterator
from dataclasses import replace

from wavedenoise.io.formats.metadata import xmp
from wavedenoise.io.formats.metadata.directories import Flavour, serialise
from wavedenoise.io.formats.metadata.exif import first_directory, sound_exif
from wavedenoise.io.formats.metadata.tags import Code, Directory, Kind, Tag, is_plain
from wavedenoise.io.model.image import Metadata, those_present
from wavedenoise.window import Window

_IPTC, _PHOTOSHOP, _MAKERS_NOTES, _COLUMNS, _ROWS = 33723, 34377, 37500, 40962, 40963
_STALE = {
    _MAKERS_NOTES,
    Code.STRIP_OFFSETS, Code.STRIP_BYTES, 513, 514,  # where a preview lies
    37396, 41492,  # the subject's area and location
}  # fmt: skip
_HARMLESS = {
    Code.XMP, Code.ICC, Code.IMAGEJ_METADATA, _IPTC, _PHOTOSHOP,
    27, 28,  # GPS's method and area
    37510, 40091, 40092, 40093, 40094, 40095,  # the user's comment, and Windows' texts
}  # fmt: skip
"""Binary tags that are understood. Any other may hold a preview."""
_RESOURCE = re.compile(rb"8BIM(..)(.)", re.DOTALL)
_STALE_RESOURCES = {
    1033, 1036,  # thumbnails
    1058, 1059, 1060,  # copies of the EXIF data and the XMP
    1032, 1050, *range(2000, 3000),  # guides, slices and paths
}  # fmt: skip
_IPTC_PREVIEW = b"\x1c\x02\xca"
"""Starts the last dataset of the record that describes a picture."""


def metadata_of_part(metadata: Metadata, window: Window) -> Metadata:
    """Return the metadata as it holds for that window, and name what a user could miss."""
    exif, packet = metadata.exif and sound_exif(metadata.exif), xmp.of_part(metadata.xmp)
    lost = {"damaged EXIF data": exif != metadata.exif, "damaged XMP data": metadata.xmp and not packet}
    if exif:
        directory, flavour = first_directory(exif), Flavour("<" if exif.startswith(b"II") else ">")
        camera = directory.get(Code.EXIF)
        has_notes = camera is not None and _MAKERS_NOTES in (camera.child or Directory())
        lost["the maker's notes, which may hold a preview of the whole picture"] = has_notes
        # The thumbnail is in the second directory, which is not written.
        exif = flavour.header(8) + serialise([tags_of_part(directory, window)], flavour, 8)
    return replace(metadata, exif=exif, xmp=packet, dropped=metadata.dropped + those_present(lost))


def tags_of_part(directory: Directory, window: Window) -> Directory:
    """Return the tags that hold for that window, with its size in place of the picture's."""
    sizes = {Code.WIDTH: window.width, _COLUMNS: window.width}
    sizes |= {Code.LENGTH: window.height, _ROWS: window.height}

    def changed(tag: Tag) -> Tag:
        if tag.child:
            return replace(tag, child=tags_of_part(tag.child, window))
        if tag.code in sizes:
            return Tag.of(tag.code, Kind.LONG, sizes[tag.code])
        cut = {Code.XMP: xmp.of_part, _IPTC: _without_preview, _PHOTOSHOP: resources_of_part}.get(tag.code)
        data = cut(tag.data) if cut else tag.data
        return tag if data == tag.data else Tag(tag.code, Kind.BYTE, data or b"")

    kept = (tag for tag in directory.without(_STALE).tags if tag.code in _HARMLESS or is_plain(tag))
    return Directory(tuple(tag for tag in map(changed, kept) if tag.data or tag.child))


def resources_of_part(data: bytes) -> bytes:
    """Return those of Photoshop's resources that hold for a part, such as the IPTC data."""
    return b"".join(
        head + len(body := _without_preview(whole)).to_bytes(4) + body + bytes(len(body) % 2)
        for number, head, whole in _resources(data)
        if number not in _STALE_RESOURCES
    )


def _resources(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield each resource's number, its header up to the size, and its body."""
    position = 0
    while found := _RESOURCE.match(data, position):
        # The name, with the byte of its length, and the body are each padded to an even size.
        size_at = found.end() + (ord(found[2]) | 1)
        size = int.from_bytes(data[size_at : size_at + 4])
        if size_at + 4 + size <= len(data):
            yield int.from_bytes(found[1]), data[position:size_at], data[size_at + 4 : size_at + 4 + size]
        position = size_at + 4 + size + size % 2


def _without_preview(data: bytes) -> bytes:
    return data.partition(_IPTC_PREVIEW)[0] if data.startswith(b"\x1c") else data

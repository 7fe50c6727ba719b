"""Names what a photo holds beside its picture and its metadata: gain maps, depth maps, videos and so on."""

import re
import struct
from collections.abc import Collection


class Attachment(str):
    """A name in `Metadata.native` of what fits only the whole picture, and so is left out of a part."""

    __slots__ = ()


GAIN_MAP = Attachment("the HDR gain map")
DEPTH_MAP = Attachment("the depth map")
MATTES = Attachment("the mattes and other auxiliary pictures")
PREVIEWS = Attachment("the previews")
PICTURES = Attachment("the further pictures")
VIDEO = Attachment("the motion photo's video")
SOUND = Attachment("the sound")
CREDENTIALS = "the content credentials (C2PA), whose signature does not hold for new pixels"

_SIGNS_OF_MAPS = {
    GAIN_MAP: (b"hdr-gain-map/", b"iso:ts:21496", b"hdrgainmap", b"/HDRGainMap/"),
    DEPTH_MAP: (b"/depthmap/", b"/depthData/", b"DepthMap", b"auxid:2", b"auxiliary:depth"),
    MATTES: (b"urn:com:apple:photo", b"portraitEffectsMatte", b"SegmentationMatte"),
}
_SIGNS_IN_XMP = {
    DEPTH_MAP: (b"/depthmap/", b'Semantic="Depth"', b"Semantic>Depth<"),
    PICTURES: (b"/photos/1.0/image/",),
    SOUND: (b"/photos/1.0/audio/",),
}
_VIDEO_START = re.compile(rb"ftyp(?<=\0\0\0.ftyp)", re.DOTALL)
_VIDEO_POSITION = re.compile(rb"MotionPhoto_Datampv2(.{4})", re.DOTALL)
_SOUND_POSITIONS = re.compile(rb"QDIO.{8}(.{8})\x14\0\0\0QDIO", re.DOTALL)


def kind_of_map(description: bytes) -> Attachment | None:
    """Tell what an attached picture is from the namespaces and types in its own metadata."""
    return next(iter(_found(_SIGNS_OF_MAPS, description)), None)


def named_in_xmp(xmp: bytes | None) -> list[Attachment]:
    """Name those that lie in the XMP itself, or that only it identifies."""
    return _found(_SIGNS_IN_XMP, xmp or b"")


def named_in_trailer(trailer: bytes) -> list[Attachment]:
    """Name what follows a picture's own bytes, unless it is padding."""
    if not trailer.strip(b"\0\xff\r\n"):
        return []
    names = _found(_SIGNS_OF_MAPS, trailer) + [VIDEO] * bool(_VIDEO_START.search(trailer))
    if b"SEFT" in trailer[-64:]:
        names.append(Attachment("Samsung's further data"))
    return names or [Attachment(f"the {len(trailer):,} bytes that follow the picture")]


def notes_on(names: Collection[str]) -> tuple[str, ...]:
    """Warn of attachments that a user could take to be denoised."""
    return ("only its main picture is denoised, and not the further ones",) * (PICTURES in names)


def moved(trailer: bytes, old_start: int, new_start: int) -> bytes:
    """Return the trailer as it has to be at another position in a file.

    Nearly all positions in one count from its start or its end. Two of Samsung's count from the file's start.
    """
    result, shift = bytearray(trailer), new_start - old_start
    if found := _VIDEO_POSITION.search(trailer):
        position = int.from_bytes(found[1])
        if _VIDEO_START.match(trailer, position - old_start + 4):
            struct.pack_into(">I", result, found.start(1), position + shift)
    if found := _SOUND_POSITIONS.search(trailer, len(trailer) - 64):
        first, last = struct.unpack("<2I", found[1])
        if old_start <= first <= last <= old_start + len(trailer):
            struct.pack_into("<2I", result, found.start(1), first + shift, last + shift)
    return bytes(result)


def _found(signs: dict[Attachment, tuple[bytes, ...]], data: bytes) -> list[Attachment]:
    return [name for name, each in signs.items() if any(sign in data for sign in each)]

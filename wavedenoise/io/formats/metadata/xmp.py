"""Removes from an XMP packet the claims that an output cannot honour. Every other byte stays as it is."""

import re
from codecs import BOM_UTF8
from collections.abc import Callable
from contextlib import suppress
from xml.parsers import expat

_OF_ATTACHMENTS = re.compile(
    rb"ns\.adobe\.com/hdr-gain-map/"
    rb"|ns\.apple\.com/(HDRGainMap|pixeldatainfo|depthData)/"
    rb"|ns\.google\.com/photos/(1\.0/(container|depthmap|focus|image|audio)|dd)/"
    rb"|ns\.xdm\.org/photos/"
    rb"|MotionPhoto|MicroVideo"
)
"""Matches the namespaces and the names of the properties that describe an attachment."""
_OF_THE_WHOLE = re.compile(
    rb"ns\.adobe\.com/xap/1\.0/(g/img/| Thumbnails| PageInfo)"
    rb"|ns\.adobe\.com/(exif|tiff)/1\.0/ (Pixel.Dimension|Image(Width|Length)|Subject(Area|Location))"
    rb"| MakerNote$"
    rb"|ns\.google\.com/photos/1\.0/panorama/"
    rb"|metadataworkinggroup\.com/schemas/regions/|ns\.acdsee\.com/regions/| RegionInfo$| ImageRegion$"
)
"""Matches those of thumbnails, sizes, a panorama's geometry, and regions such as faces."""
_JPEG_IN_BASE64 = re.compile(rb"""(^|[>"'])\s*/9j/""")
_PROVENANCE = b"http://purl.org/dc/terms/ provenance"
# The same property may hold an archive's account of who has owned the picture.
_MANIFEST = re.compile(rb"\s*(self#jumbf|https?://\S*(c2pa|manifest))")
_TO_ASCII = bytes(
    byte if 32 <= byte < 128 else ord(" ") if byte < 32 else ord("a") + byte % 26 for byte in range(256)
)
"""Keeps every position, and lets the parser past text in a wrong encoding, as lenient readers get past it."""
_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]+)\s*=\s*(["'])(.*?)\2""", re.DOTALL)


def claims_attachments(xmp: bytes) -> bool:
    return _OF_ATTACHMENTS.search(xmp) is not None


def links_credentials(xmp: bytes | None) -> bool:
    return without_credentials(xmp) != xmp


def without_attachments(xmp: bytes | None) -> bytes | None:
    """Remove what is said of gain maps, depth maps, videos and further pictures."""
    if not xmp or not claims_attachments(xmp):
        return xmp
    return _without(xmp, lambda name, _: claims_attachments(name))


def of_part(xmp: bytes | None) -> bytes | None:
    """Remove what shows or measures the whole picture. Return None if broken markup shields a thumbnail."""
    kept = _without(
        without_attachments(xmp) or b"",
        lambda name, value: bool(_OF_THE_WHOLE.search(name) or _JPEG_IN_BASE64.match(value)),
    )
    return kept if kept and not _JPEG_IN_BASE64.search(kept) else None


def without_credentials(xmp: bytes | None) -> bytes | None:
    """Remove the link to a C2PA manifest, whether that is in the file or on a server."""
    if not xmp or b"provenance" not in xmp:
        return xmp
    return _without(xmp, lambda name, value: name == _PROVENANCE and _MANIFEST.match(value) is not None)


def without_extension(xmp: bytes | None) -> bytes | None:
    """Remove the link to a JPEG's extended XMP."""
    if not xmp or b"HasExtendedXMP" not in xmp:
        return xmp
    return _without(xmp, lambda name, _: name.endswith(b" HasExtendedXMP"))


def _without(xmp: bytes, is_unwanted: Callable[[bytes, bytes], bool]) -> bytes:
    """Cut out the elements and attributes that `is_unwanted` picks by `b"namespace name"` and by value.

    Writing a parsed tree instead would rename prefixes, and could outgrow a JPEG's segment.
    """
    parser = expat.ParserCreate("utf-8", " ")
    open_tags: list[re.Match[bytes]] = []
    cuts: list[tuple[int, int]] = []

    def start(_: str, attributes: dict[str, str]) -> None:
        tag = _START_TAG.match(xmp, parser.CurrentByteIndex)
        assert tag is not None
        open_tags.append(tag)
        # The parser gives the attributes in their order, without those that declare namespaces.
        names = iter(attributes)
        for found in _ATTRIBUTE.finditer(xmp, *tag.span()):
            is_declaration = found[1].partition(b":")[0] == b"xmlns"
            if is_unwanted(found[3] if is_declaration else next(names).encode(), found[3]):
                cuts.append(found.span())

    def end(name: str) -> None:
        tag, at = open_tags.pop(), parser.CurrentByteIndex
        value = b"" if tag[0].endswith(b"/>") else xmp[tag.end() : min(at, tag.end() + 1024)]
        if is_unwanted(name.encode(), value):
            cuts.append((tag.start(), tag.end() if tag[0].endswith(b"/>") else xmp.index(b">", at) + 1))

    def refuse(*_: object) -> None:
        raise expat.ExpatError("XMP has no document type, and so no entities")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = refuse
    # What follows broken markup is no longer XMP, and stays as it is.
    with suppress(expat.ExpatError):
        parser.Parse(xmp.replace(BOM_UTF8, b"   ").translate(_TO_ASCII), True)
    pieces, position = [], 0
    for first, last in sorted(cuts):
        pieces.append(xmp[position:first])
        position = max(position, last)
    return b"".join([*pieces, xmp[position:]])

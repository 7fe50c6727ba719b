"""What the items say of the main picture, and how that is put into a codec's bare output."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from math import prod

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import PassedOverError
from wavedenoise.io.formats.boxes import Box, exif_in
from wavedenoise.io.formats.heif.items import Item, Items, parse, serialise
from wavedenoise.io.formats.tiff.exif import orientation_of, with_orientation
from wavedenoise.io.image import Frame, Metadata, those_present
from wavedenoise.io.protocol import Holds, Output, Page
from wavedenoise.io.rasters import Raster

IDENTITY, BT709, UNSPECIFIED, BT601, BT2020, SRGB = 0, 1, 2, 6, 9, 13
"""Code points of ITU-T H.273."""

_TURNS = {
    1: (0, None), 2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None),
}  # fmt: skip
"""By EXIF's orientation: quarter turns anticlockwise, and then the axis that is reversed."""
_ALPHA = b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1"
_COLOUR_TAGS = "the colour tags (wide gamut or HDR)"
_XMP = b"\0application/rdf+xml\0"
_CARRIED = b"pasp", b"clli", b"mdcv", b"cclv", b"amve", b"ndwt"
"""The shape of a pixel, and how bright the picture is meant to be."""
_PICTURES = b"av01", b"hvc1", b"grid", b"iden", b"iovl", b"jpeg", b"unci"


def _refusal(page: Page) -> str | None:
    return None if page.bits in (8, 10, 12) else f"{page.bits}-bit samples, only 8, 10 or 12"


HOLDS = Holds(
    dtypes=("uint8", "uint16"),
    alpha=True,
    metadata=("icc", "exif", "xmp", _COLOUR_TAGS),
    peak=lambda frame: frame.peak in (1023, 4095),
    lossy=True,
    converts_exactly=True,
    max_side=16384,
    refusal=_refusal,
)


@dataclass(frozen=True, slots=True)
class Picture:
    items: Items
    orientation: int
    primaries: int = BT709
    transfer: int = SRGB
    matrix: int | None = None
    """None if the container does not say."""

    @classmethod
    def of(cls, data: bytes, what: str) -> Picture:
        items = parse(data)
        if items.has_sequence:
            raise PassedOverError(f"an animated {what} is not supported: extract its frames, as with ffmpeg")
        if any(prod(_size(item)) >= prod(_size(items.main)) for item in _other_pictures(items)):
            raise PassedOverError(
                f"{what} files of several pictures are not supported: extract them, as with heif-dec"
            )
        shown = probe = np.arange(6).reshape(2, 3)
        for box, _ in items.main.properties:
            if box.kind in (b"irot", b"imir"):
                shown = (
                    np.rot90(shown, box.body[0]) if box.kind == b"irot" else np.flip(shown, box.body[0] & 1)
                )
        orientation = next(code for code in _TURNS if np.array_equal(as_stored(shown, code), probe))
        tags = [body for body in _colours(items) if body.startswith(b"nclx")]
        return cls(items, orientation, *(struct.unpack_from(">3H", tags[0], 4) if tags else ()))

    @property
    def size(self) -> tuple[int, int]:
        """Rows and columns, before any are cropped."""
        return _size(self.items.main)

    @property
    def has_alpha(self) -> bool:
        """A grid may have it tile by tile."""
        wanted = {self.items.primary, *self.items.main.references.get(b"dimg", ())}
        return any(_is_alpha(item) and wanted & {*item.references[b"auxl"]} for item in self._auxiliaries)

    @property
    def _auxiliaries(self) -> list[Item]:
        return [item for item in self.items.by_id.values() if b"auxl" in item.references]

    def frame(self, raster: Raster, bits: int) -> Frame:
        samples = raster.shape[0]
        return Frame(
            raster,
            "rgb" if samples > 2 else "grey",
            alpha=() if samples % 2 else (samples - 1,),
            peak=None if bits in (8, 16) else 2**bits - 1,
        )

    def metadata(self) -> Metadata:
        items = self.items
        described = items.referring(b"cdsc")
        icc = next((body[4:] for body in _colours(items) if body[:4] in (b"prof", b"rICC")), None)
        exif = next((exif_in(item.data) for item in described if item.kind == b"Exif"), None)
        xmp = next(
            (item.data for item in described if item.kind == b"mime" and _XMP[:-1] in item.naming), None
        )
        kinds = [b"".join(item.bodies(b"auxC")).lower() for item in self._auxiliaries if not _is_alpha(item)]
        gains = [kind for kind in kinds if b"gainmap" in kind]
        depths = [kind for kind in kinds if b"depth" in kind or b"auxid:2" in kind]
        dropped = {
            "the HDR gain map": gains or any(item.kind == b"tmap" for item in items.by_id.values()),
            "the depth map": depths,
            "the smaller pictures that it also holds": _other_pictures(items),
            "the mattes and other auxiliary pictures": len(kinds) > len(gains) + len(depths),
            "the maker's further metadata": len(described) > (exif is not None) + (xmp is not None),
            "what is appended to the picture, such as a video": items.has_appendix,
        }
        is_usual = self.primaries in (BT709, UNSPECIFIED) and self.transfer in (
            BT709,
            UNSPECIFIED,
            BT601,
            SRGB,
        )
        return Metadata(
            icc=icc,
            # Viewers go by the container, whatever the EXIF data says.
            exif=with_orientation(exif, self.orientation),
            xmp=xmp,
            native=those_present({_COLOUR_TAGS: not (is_usual or icc)}),
            dropped=those_present(dropped),
        )


def as_stored(shown: Array, orientation: int) -> Array:
    """Undoes the orientation, on (rows, columns[, samples])."""
    turns, axis = _TURNS[orientation]
    return np.rot90(shown if axis is None else np.flip(shown, axis), -turns)


def colour_codes(output: Output, *, is_lossless: bool) -> tuple[int, int, int]:
    """The primaries, the transfer function and the matrix to encode with."""
    own = output.details(Picture)
    primaries, transfer = (BT709, SRGB) if own is None else (own.primaries, own.transfer)
    if output.metadata.icc and (own is None or own.matrix is None):
        primaries = transfer = UNSPECIFIED
    matrix = own.matrix if own and own.matrix in (BT709, BT2020) else BT601
    return primaries, transfer, IDENTITY if is_lossless and output.pages[0].colour == "rgb" else matrix


def with_metadata(encoded: bytes, output: Output) -> bytes:
    items, metadata, own = parse(encoded), output.metadata, output.details(Picture)
    added = [Box(b"colr", b"prof" + metadata.icc)] if metadata.icc else []
    added += [box for box, _ in own.items.main.properties if box.kind in _CARRIED] if own else []
    # What describes a picture has to come before what transforms it.
    kept, replaced = items.main.properties, {box.kind for box in added} - {b"colr"}
    items.main.properties = [pair for pair in kept if pair[0].kind not in {b"clap", *replaced}]
    items.main.properties += [(box, False) for box in added] + [
        pair for pair in kept if pair[0].kind == b"clap"
    ]
    turns, axis = _TURNS[orientation_of(metadata.exif)]
    for item in (items.main, *items.referring(b"auxl")):
        item.properties += [(Box(b"irot", bytes([turns])), True)] if turns else []
        item.properties += [] if axis is None else [(Box(b"imir", bytes([axis])), True)]
    described = [Item(b"Exif", data=b"\0\0\0\6Exif\0\0" + metadata.exif)] if metadata.exif else []
    described += [Item(b"mime", _XMP, metadata.xmp)] if metadata.xmp else []
    for item in described:
        item.references[b"cdsc"] = [items.primary]
        items.by_id[max(items.by_id) + 1] = item
    return serialise(items)


def _size(item: Item) -> tuple[int, int]:
    columns, rows = struct.unpack_from(">2I", (item.bodies(b"ispe") or [bytes(12)])[0], 4)
    return rows, columns


def _other_pictures(items: Items) -> list[Item]:
    """Those that are neither a part nor a thumbnail of another, nor auxiliary to it."""
    parts = {number for item in items.by_id.values() for number in item.references.get(b"dimg", ())}
    return [
        item
        for number, item in items.by_id.items()
        if item.kind in _PICTURES and number not in {items.primary, *parts}
        if not (item.is_hidden or item.references.keys() & {b"thmb", b"auxl"})
    ]


def _colours(items: Items) -> list[bytes]:
    return items.main.bodies(b"colr") + items.coded.bodies(b"colr")


def _is_alpha(item: Item) -> bool:
    return any(body[4:].split(b"\0")[0] in _ALPHA for body in item.bodies(b"auxC"))

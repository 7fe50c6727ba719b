"""Reads what a HEIF file's items say of its main picture, and adds that to a codec's bare output."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.formats.heif import attached, bitstream
from wavedenoise.io.formats.heif.items import XMP_NAMING, Item, Items, parse, serialise
from wavedenoise.io.formats.metadata import attachments, xmp
from wavedenoise.io.formats.metadata.boxes import Box, exif_in
from wavedenoise.io.formats.metadata.colour_tags import (
    BT601,
    BT709,
    BT2020,
    COLOUR_TAGS,
    HDR_TRANSFERS,
    IDENTITY,
    SRGB,
    UNSPECIFIED,
    Tagged,
)
from wavedenoise.io.formats.metadata.exif import orientation_of, with_orientation
from wavedenoise.io.model.image import Metadata, those_present
from wavedenoise.io.model.protocol import Holds, Output, Page

_TURNS = {
    1: (0, None), 2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None),
}  # fmt: skip
"""For each EXIF orientation, the quarter turns anticlockwise and the axis that is then reversed."""
_CARRIED = b"pasp", b"clli", b"mdcv", b"cclv", b"amve", b"ndwt"
"""The shape of a pixel, and how bright the picture is meant to be."""


def _refusal(page: Page) -> str | None:
    return None if page.bits in (8, 10, 12) else f"{page.bits}-bit samples, only 8, 10 or 12"


HOLDS = Holds(
    dtypes=("uint8", "uint16"),
    alpha=True,
    metadata=("icc", "exif", "xmp", COLOUR_TAGS),
    peak=lambda frame: frame.peak in (1023, 4095),
    deepest=4095,
    lossy=True,
    converts_exactly=True,
    max_side=16384,
    refusal=_refusal,
)


@dataclass(frozen=True)
class Picture(Tagged):
    items: Items
    orientation: int

    @classmethod
    def of(cls, data: bytes, what: str) -> Picture:
        items = parse(data)
        if items.has_sequence:
            raise PassedOverError(f"an animated {what} is not supported: extract its frames, as with ffmpeg")
        if any(prod(_size(item)) >= prod(_size(items.main)) for item in attached.other_pictures(items)):
            raise PassedOverError(
                f"{what} files of several pictures are not supported: extract them, as with heif-dec"
            )
        _check_sizes(items, what)
        shown = probe = np.arange(6).reshape(2, 3)
        for box, _ in items.main.properties:
            if box.kind in (b"irot", b"imir"):
                shown = (
                    np.rot90(shown, box.body[0]) if box.kind == b"irot" else np.flip(shown, box.body[0] & 1)
                )
        orientation = next(code for code in _TURNS if np.array_equal(as_stored(shown, code), probe))
        coded = bitstream.colour_boxes(items.coded)
        carried = {box.kind: box for box in (*coded, *(box for box, _ in items.main.properties))}
        described = tuple(box for kind, box in carried.items() if kind in _CARRIED)
        primaries, transfer, matrix = _colour_tags(items, coded) or (BT709, SRGB, None)
        return cls(
            items, orientation, primaries=primaries, transfer=transfer, matrix=matrix, carried=described
        )

    @property
    def size(self) -> tuple[int, int]:
        """Rows and columns, before any are cropped."""
        return _size(self.items.main)

    def metadata(self) -> Metadata:
        items, icc = self.items, _profile(self.items)
        packet = items.xmp.data if items.xmp else None
        names = tuple(dict.fromkeys([*attached.names(items), *attachments.named_in_xmp(packet)]))
        kept, lost = (names, ()) if attached.can_be_joined(items) else ((), names)
        is_signed = items.is_signed or xmp.links_credentials(packet)
        return Metadata(
            icc=icc,
            # Viewers go by the container, whatever the EXIF data says.
            exif=with_orientation(exif_in(items.exif.data) if items.exif else None, self.orientation),
            xmp=xmp.without_credentials(xmp.without_attachments(packet)),
            native=those_present({COLOUR_TAGS: self.needs_tags(has_profile=icc is not None)}) + kept,
            dropped=lost + (attachments.CREDENTIALS,) * is_signed,
            notes=partial(attachments.notes_on, kept),
        )


def as_stored(shown: Array, orientation: int) -> Array:
    """Undo the orientation of (rows, columns[, samples])."""
    turns, axis = _TURNS[orientation]
    return np.rot90(shown if axis is None else np.flip(shown, axis), -turns)


def colour_codes(output: Output, *, is_lossless: bool) -> tuple[int, int, int]:
    """Choose the primaries, the transfer function and the matrix to encode with."""
    own = output.details(Tagged)
    primaries, transfer = (BT709, SRGB) if own is None else (own.primaries, own.transfer)
    if output.metadata.icc and (own is None or own.matrix is None):
        primaries = transfer = UNSPECIFIED
    matrix = own.matrix if own and own.matrix in (BT709, BT2020) else BT601
    return primaries, transfer, IDENTITY if is_lossless and output.pages[0].colour == "rgb" else matrix


def with_metadata(items: Items, output: Output, format: str) -> bytes:
    """Write the items that the codec of that format made, with all else that the output keeps."""
    metadata, own = output.metadata, output.details(Picture)
    added = [Box(b"colr", b"prof" + metadata.icc)] if metadata.icc else []
    added += (output.details(Tagged) or Tagged()).carried
    # What describes a picture has to come before what transforms it.
    kept, replaced = items.main.properties, {box.kind for box in added} - {b"colr"}
    items.main.properties = [pair for pair in kept if pair[0].kind not in {b"clap", *replaced}]
    items.main.properties += [(box, False) for box in added] + [
        pair for pair in kept if pair[0].kind == b"clap"
    ]
    turns, axis = _TURNS[orientation_of(metadata.exif)]
    turning = [(Box(b"irot", bytes([turns])), True)] if turns else []
    turning += [] if axis is None else [(Box(b"imir", bytes([axis])), True)]
    is_alike = output.image.format == format and output.pages[0].frame.part is None
    old = own.items if own and is_alike and attached.can_be_joined(own.items) else None
    if old:
        # A gain map has to be turned by the very same boxes as its picture.
        turning = [(box, True) for box, _ in old.main.properties if box.kind in (b"irot", b"imir")]
    for item in (items.main, *items.referring(b"auxl")):
        item.properties += turning
    items = attached.joined_to(items, old) if old else items
    packet = xmp.without_credentials(items.xmp.data) if items.xmp else metadata.xmp
    if metadata.exif:
        _describe(items, items.exif or Item(b"Exif"), b"\0\0\0\6Exif\0\0" + metadata.exif)
    if packet:
        _describe(items, items.xmp or Item(b"mime", XMP_NAMING), packet)
    return serialise(items)


def _describe(items: Items, item: Item, data: bytes) -> None:
    """Give an item of metadata its data, and add it if it is new."""
    item.data = data
    if not item.references:
        item.references[b"cdsc"] = [items.primary]
        items.by_id[next(items.free_ids())] = item


def _size(item: Item) -> tuple[int, int]:
    columns, rows = struct.unpack_from(">2I", (item.bodies(b"ispe") or [bytes(12)])[0], 4)
    return rows, columns


def _check_sizes(items: Items, what: str) -> None:
    """Refuse a picture, a tile or an alpha that claims more pixels than it has: libavif would enlarge it."""
    for number in items.with_tiles({items.primary}) | items.alpha:
        (rows, columns), coded = _size(items.by_id[number]), bitstream.av1_size(items.by_id[number])
        if coded and (rows > coded[0] or columns > coded[1]):
            raise InputError(
                f"truncated or damaged {what}: it declares {columns}×{rows} pixels"
                f" and holds {coded[1]}×{coded[0]}"
            )


def _colours(items: Items) -> list[bytes]:
    return items.main.bodies(b"colr") + items.coded.bodies(b"colr")


def _profile(items: Items) -> bytes | None:
    return next((body[4:] for body in _colours(items) if body[:4] in (b"prof", b"rICC")), None)


def _colour_tags(items: Items, coded: list[Box]) -> tuple[int, ...]:
    """Return the primaries, the transfer function and the matrix: the container's, or the bitstream's."""

    def first(bodies: list[bytes]) -> tuple[int, ...]:
        return next((struct.unpack_from(">3H", body, 4) for body in bodies if body.startswith(b"nclx")), ())

    tags = first([box.body for box in coded if box.kind == b"colr"])
    # A profile overrides the bitstream, and the same tags in the container could override the profile.
    is_overridden = tags and tags[1] not in HDR_TRANSFERS and _profile(items)
    return first(_colours(items)) or (() if is_overridden else tags)

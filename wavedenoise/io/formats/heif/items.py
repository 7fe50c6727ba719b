"""Reads and writes the items of an AVIF or HEIC file, much of which the codecs' libraries leave out."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from io import BytesIO

from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.formats.metadata.attachments import moved
from wavedenoise.io.formats.metadata.boxes import Box, boxes, joined, places

LARGEST_ID = 0xFFFF
"""The largest item number that can be written."""
XMP_NAMING = b"\0application/rdf+xml\0"

_PLAIN = bytes(4)
"""The version and the flags of a box that has neither."""
_ALPHA = b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha", b"urn:mpeg:hevc:2015:auxid:1"
_C2PA = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")


@dataclass(slots=True)
class Item:
    kind: bytes
    naming: bytes = b"\0"
    """Its name and, for the kind `mime`, its content type."""
    data: bytes = b""
    is_hidden: bool = False
    properties: list[tuple[Box, bool]] = field(default_factory=list)
    """Each property, and whether a reader has to understand it."""
    references: dict[bytes, list[int]] = field(default_factory=dict)

    def bodies(self, kind: bytes) -> list[bytes]:
        return [box.body for box, _ in self.properties if box.kind == kind]

    @property
    def is_alpha(self) -> bool:
        return any(body[4:].split(b"\0")[0] in _ALPHA for body in self.bodies(b"auxC"))


@dataclass(slots=True)
class Items:
    brands: bytes
    primary: int
    by_id: dict[int, Item]
    has_sequence: bool = False
    groups: bytes = b""
    """The boxes that group items, as alternatives for instance."""
    trailer: bytes = b""
    """The file's other boxes and what follows them, such as a motion photo's video."""
    trailer_start: int = 0
    is_signed: bool = False
    """Whether it has a C2PA manifest, which is no part of the trailer."""

    @property
    def main(self) -> Item:
        return self.by_id[self.primary]

    @property
    def coded(self) -> Item:
        """The main picture, or its first tile."""
        return self.by_id[self.main.references.get(b"dimg", [self.primary])[0]]

    @property
    def alpha(self) -> set[int]:
        """The items of the main picture's alpha, which a grid may have tile by tile."""
        own = self.with_tiles({self.primary})
        return self.with_tiles(
            number
            for number, item in self.by_id.items()
            if item.is_alpha and own.intersection(item.references.get(b"auxl", ()))
        )

    @property
    def exif(self) -> Item | None:
        return next((item for item in self.referring(b"cdsc") if item.kind == b"Exif"), None)

    @property
    def xmp(self) -> Item | None:
        described = (item for item in self.referring(b"cdsc") if item.kind == b"mime")
        return next((item for item in described if XMP_NAMING[:-1] in item.naming), None)

    def free_ids(self) -> Iterator[int]:
        """Yield the numbers that no item and no group has."""
        taken = {*self.by_id, *(int.from_bytes(box.body[4:8]) for box in boxes(self.groups))}
        return (number for number in range(1, LARGEST_ID + 1) if number not in taken)

    def with_tiles(self, numbers: Iterable[int], stop: int | None = None) -> set[int]:
        """Return these items and all that they are derived from, except by way of `stop`."""
        found, waiting = set[int](), list(numbers)
        while waiting:
            if (number := waiting.pop()) not in found and number != stop and number in self.by_id:
                found.add(number)
                waiting += self.by_id[number].references.get(b"dimg", ())
        return found

    def referring(self, kind: bytes) -> list[Item]:
        """List the items that have this kind of reference to the main picture."""
        return [item for item in self.by_id.values() if self.primary in item.references.get(kind, ())]


class _Fields(BytesIO):
    def __init__(self, body: bytes) -> None:
        super().__init__(body)
        self.version, self.flags = self.number(1), self.number(3)

    def number(self, size: int) -> int:
        if len(data := self.read(size)) < size:
            raise InputError("truncated or damaged: its list of items ends early")
        return int.from_bytes(data)


def parse(data: bytes) -> Items:
    top, others = _top_level(data)
    brands = data[top[b"ftyp"]]
    if b"moov" in top:
        return Items(brands, 0, {}, has_sequence=True)
    meta = {box.kind: box.body for box in boxes(data[top.get(b"meta", slice(0))][4:])}
    if not meta.keys() >= {b"pitm", b"iinf", b"iloc", b"iprp"}:
        raise InputError("truncated or damaged: it has no list of items")
    items = {}
    for box in boxes(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :]):
        fields = _Fields(box.body)
        number, _ = fields.number(4 if fields.version > 2 else 2), fields.number(2)
        items[number] = Item(fields.read(4), fields.read(), is_hidden=bool(fields.flags & 1))
    _locate(items, _Fields(meta[b"iloc"]), data, meta.get(b"idat", b""))
    _describe(items, list(boxes(meta[b"iprp"])))
    size = 4 if meta.get(b"iref", _PLAIN)[0] else 2
    for box in boxes(meta.get(b"iref", _PLAIN)[4:]):
        targets = [int.from_bytes(box.body[at : at + size]) for at in range(size + 2, len(box.body), size)]
        items[int.from_bytes(box.body[:size])].references.setdefault(box.kind, []).extend(targets)
    trailer = b"".join(data[each] for each in others)
    return Items(
        brands,
        int.from_bytes(meta[b"pitm"][4:]),
        items,
        groups=joined(*boxes(meta.get(b"grpl", b""))),
        trailer=trailer,
        trailer_start=others[-1].stop - len(trailer) if others else 0,
        is_signed=_C2PA in top,
    )


def _top_level(data: bytes) -> tuple[dict[bytes, slice], list[slice]]:
    """Find the bodies of the boxes by their kinds, and the pieces of the trailer."""
    top, others, position = dict[bytes, slice](), list[slice](), 0
    try:
        for kind, start, end in places(lambda offset, count: data[offset : offset + count], len(data)):
            if kind == b"ftyp" and top:  # A whole video has been appended.
                break
            kind = data[start : start + 16] if kind == b"uuid" else kind
            top.setdefault(kind, slice(start, end))
            if kind not in (b"ftyp", b"meta", b"mdat", _C2PA) and (others or kind not in (b"free", b"skip")):
                others.append(slice(position, end))
            position = end
    except InputError:
        # If that is no trailer, an item is found to be incomplete later.
        if b"mdat" not in top:
            raise
    return top, others + [slice(position, len(data))] * (position < len(data))


def _locate(items: dict[int, Item], fields: _Fields, data: bytes, inline: bytes) -> None:
    (offset_size, length_size), (base_size, index_size) = (divmod(fields.number(1), 16) for _ in range(2))
    id_size, total = 4 if fields.version > 1 else 2, 0
    for _ in range(fields.number(id_size)):
        item = items[fields.number(id_size)]
        source = inline if fields.version and fields.number(2) & 15 else data
        _, base, parts = fields.number(2), fields.number(base_size), []
        for _ in range(fields.number(2)):
            fields.number(index_size if fields.version else 0)
            start = base + fields.number(offset_size)
            end = start + (fields.number(length_size) or len(source) - start)
            if not start <= end <= len(source):
                raise InputError(f"truncated: it has {len(source):,} bytes, and needs {max(start, end):,}")
            limits.check_plausible(total := total + end - start, len(data), 2)
            parts.append(source[start:end])
        item.data = b"".join(parts)


def _describe(items: dict[int, Item], parts: list[Box]) -> None:
    properties = list(boxes(parts[0].body))
    for fields in (_Fields(box.body) for box in parts if box.kind == b"ipma"):
        size = 2 if fields.flags & 1 else 1
        for _ in range(fields.number(4)):
            item = items[fields.number(4 if fields.version else 2)]
            for _ in range(fields.number(1)):
                is_essential, index = divmod(fields.number(size), 1 << 8 * size - 1)
                item.properties += [(properties[index - 1], bool(is_essential))] if index else []


def serialise(items: Items) -> bytes:
    start = Box(b"ftyp", items.brands)
    # Descriptions go first, so that a reader need not seek past the pixels for them.
    ordered = dict(sorted(items.by_id.items(), key=lambda pair: b"cdsc" not in pair[1].references))
    length = len(joined(start, _meta(items, ordered, 0))) + 8
    data = Box(b"mdat", b"".join(item.data for item in ordered.values()))
    whole = joined(start, _meta(items, ordered, length), data)
    return whole + moved(items.trailer, items.trailer_start, len(whole))


def _meta(items: Items, stored: dict[int, Item], offset: int) -> Box:
    offsets = {}
    for number, item in stored.items():
        offsets[number], offset = offset, offset + len(item.data)
    listed = sorted(stored.items())
    properties = list(dict.fromkeys(box for _, item in listed for box, _ in item.properties))
    index_size = 1 if len(properties) < 128 else 2
    locations, infos, references, links = b"", b"", b"", []
    for number, item in listed:
        locations += struct.pack(">3H2I", number, 0, 1, offsets[number], len(item.data))
        head = struct.pack(">4B2H", 2, 0, 0, item.is_hidden, number, 0)
        infos += bytes(Box(b"infe", head + item.kind + item.naming))
        for kind, targets in item.references.items():
            references += bytes(
                Box(kind, struct.pack(f">{2 + len(targets)}H", number, len(targets), *targets))
            )
        indices = [
            (properties.index(box) + 1 | essential << 8 * index_size - 1).to_bytes(index_size)
            for box, essential in item.properties
        ]
        links += [struct.pack(">HB", number, len(indices)) + b"".join(indices)] if indices else []
    count = len(listed).to_bytes(2)
    associations = Box(b"ipma", (index_size - 1).to_bytes(4) + len(links).to_bytes(4) + b"".join(links))
    parts = [
        Box(b"hdlr", bytes(8) + b"pict" + bytes(13)),
        Box(b"pitm", _PLAIN + items.primary.to_bytes(2)),
        Box(b"iloc", _PLAIN + b"\x44\0" + count + locations),
        Box(b"iinf", _PLAIN + count + infos),
        *([Box(b"iref", _PLAIN + references)] if references else []),
        Box(b"iprp", joined(Box(b"ipco", joined(*properties)), associations)),
        *([Box(b"grpl", items.groups)] if items.groups else []),
    ]
    return Box(b"meta", _PLAIN + joined(*parts))

"""The items of an AVIF or HEIC file. The codecs' libraries leave out much of what these say."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from io import BytesIO

from wavedenoise.errors import InputError
from wavedenoise.io import limits
from wavedenoise.io.formats.boxes import Box, boxes, joined, places

_PLAIN = bytes(4)
"""The version and the flags of a box that has neither."""


@dataclass(slots=True)
class Item:
    kind: bytes
    naming: bytes = b"\0"
    """Its name and, for the kind `mime`, its content type."""
    data: bytes = b""
    is_hidden: bool = False
    properties: list[tuple[Box, bool]] = field(default_factory=list)
    """With whether a reader has to understand it."""
    references: dict[bytes, list[int]] = field(default_factory=dict)

    def bodies(self, kind: bytes) -> list[bytes]:
        return [box.body for box, _ in self.properties if box.kind == kind]


@dataclass(slots=True)
class Items:
    brands: bytes
    primary: int
    by_id: dict[int, Item]
    has_sequence: bool = False
    has_appendix: bool = False
    """Whether other data follows, as a phone's moving picture does."""

    @property
    def main(self) -> Item:
        return self.by_id[self.primary]

    @property
    def coded(self) -> Item:
        """The main picture, or its first tile."""
        return self.by_id[self.main.references.get(b"dimg", [self.primary])[0]]

    def referring(self, kind: bytes) -> list[Item]:
        """Those that stand in this relation to the main picture."""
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
    top, has_appendix = dict[bytes, slice](), False
    try:
        for kind, start, end in places(lambda offset, count: data[offset : offset + count], len(data)):
            top.setdefault(kind, slice(start, end))
    except InputError:
        # If that is no appendix, an item is found to be incomplete below.
        if b"mdat" not in top:
            raise
        has_appendix = True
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
        items[int.from_bytes(box.body[:size])].references[box.kind] = targets
    has_appendix |= bool(top.keys() & {b"mpvd", b"sefd"})
    return Items(brands, int.from_bytes(meta[b"pitm"][4:]), items, has_appendix=has_appendix)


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
    return joined(start, _meta(items, ordered, length), data)


def _meta(items: Items, stored: dict[int, Item], offset: int) -> Box:
    offsets = {}
    for number, item in stored.items():
        offsets[number], offset = offset, offset + len(item.data)
    listed = sorted(stored.items())
    properties = list(dict.fromkeys(box for _, item in listed for box, _ in item.properties))
    locations, infos, references, links = b"", b"", b"", []
    for number, item in listed:
        locations += struct.pack(">3H2I", number, 0, 1, offsets[number], len(item.data))
        head = struct.pack(">4B2H", 2, 0, 0, item.is_hidden, number, 0)
        infos += bytes(Box(b"infe", head + item.kind + item.naming))
        for kind, targets in item.references.items():
            references += bytes(
                Box(kind, struct.pack(f">{2 + len(targets)}H", number, len(targets), *targets))
            )
        if indices := [properties.index(box) + 1 | essential << 7 for box, essential in item.properties]:
            links.append(struct.pack(">HB", number, len(indices)) + bytes(indices))
    count = len(listed).to_bytes(2)
    associations = Box(b"ipma", _PLAIN + len(links).to_bytes(4) + b"".join(links))
    parts = [
        Box(b"hdlr", bytes(8) + b"pict" + bytes(13)),
        Box(b"pitm", _PLAIN + items.primary.to_bytes(2)),
        Box(b"iloc", _PLAIN + b"\x44\0" + count + locations),
        Box(b"iinf", _PLAIN + count + infos),
        *([Box(b"iref", _PLAIN + references)] if references else []),
        Box(b"iprp", joined(Box(b"ipco", joined(*properties)), associations)),
    ]
    return Box(b"meta", _PLAIN + joined(*parts))

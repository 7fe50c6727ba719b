"""Reads and writes the boxes that JPEG 2000, JPEG XL, AVIF and HEIC files consist of."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from wavedenoise.errors import InputError


@dataclass(frozen=True, slots=True)
class Box:
    kind: bytes
    body: bytes

    def __bytes__(self) -> bytes:
        return (8 + len(self.body)).to_bytes(4) + self.kind + self.body


def places(read: Callable[[int, int], bytes], size: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield each box's kind, and where its body starts and ends. `read` takes an offset and a count."""
    start = 0
    while start + 8 <= size:
        head = read(start, min(16, size - start))
        length, body = int.from_bytes(head[:4]), start + 8
        if length == 1:
            length, body = int.from_bytes(head[8:]), start + 16
        end = start + length if length else size
        if not body <= end <= size:
            raise InputError(f"truncated or damaged: its box {head[4:8].decode('latin-1')!r} does not fit")
        yield head[4:8], body, end
        start = end


def boxes(data: bytes) -> Iterator[Box]:
    for kind, start, end in places(lambda offset, count: data[offset : offset + count], len(data)):
        yield Box(kind, data[start:end])


def joined(*parts: Box) -> bytes:
    return b"".join(map(bytes, parts))


def exif_in(body: bytes) -> bytes | None:
    """Return the EXIF data in an item or a box, which starts with the distance to the TIFF header."""
    return body[4 + int.from_bytes(body[:4]) :].removeprefix(b"Exif\0\0") or None

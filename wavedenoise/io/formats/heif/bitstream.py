"""The colour tags in an AV1 or HEVC bitstream, which count where the container has none, and AV1's size.

The decoders obey them, but their Python bindings do not pass them on.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress

from wavedenoise.io.formats.heif.items import Item
from wavedenoise.io.formats.metadata.boxes import Box

_SEQUENCE_HEADER, _METADATA = 1, 5
"""Types of AV1's units."""
_SEQUENCE_PARAMETERS, _SUPPLEMENT = 33, 39
"""Types of HEVC's units."""
_SUPPLEMENTS = {(137, 24): b"mdcv", (144, 4): b"clli"}
"""The boxes that have the same body as a message of that type and size."""
_MOST_UNITS, _LONGEST_HEADER = 64, 4096


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        self._left -= count
        if self._left < 0:
            raise EOFError
        return self._value >> self._left & (1 << count) - 1

    def golomb(self, count: int = 1) -> int:
        """Read so many Exp-Golomb codes, and return the last."""
        value = 0
        for _ in range(count):
            zeros = 0
            while not self.take():
                zeros += 1
            value = (1 << zeros) - 1 + self.take(zeros)
        return value


def colour_boxes(item: Item) -> list[Box]:
    """Return what a coded picture says of its colours, as the boxes `colr`, `clli` and `mdcv`."""
    found: list[Box] = []
    # Damage is left for the decoder to report.
    with suppress(EOFError):
        for body in item.bodies(b"av1C")[:1]:
            found.extend(_of_av1(body[4:] + item.data))
        for body in item.bodies(b"hvcC")[:1]:
            found.extend(_of_hevc(body, item.data))
    return found


def av1_size(item: Item) -> tuple[int, int] | None:
    """Return the rows and columns of its largest frame, if it is coded in AV1."""
    with suppress(EOFError):
        for kind, body in _av1_units(item.data if item.kind == b"av01" else b""):
            if kind == _SEQUENCE_HEADER:
                return _av1_start(_Bits(body))[2]
    return None


def _nclx(bits: _Bits) -> Box:
    return Box(b"colr", b"nclx" + struct.pack(">3H", bits.take(8), bits.take(8), bits.take(8)))


def _av1_units(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the types and the starts of the first units."""
    position = 0
    for _ in range(_MOST_UNITS):
        if position >= len(data):
            return
        head, size = data[position], 0
        position += 2 if head & 4 else 1
        for place, byte in enumerate(data[position : position + 8] if head & 2 else b""):
            size, position = size | (byte & 127) << 7 * place, position + 1
            if byte < 128:
                break
        body = data[position : position + min(size, _LONGEST_HEADER)]
        position = position + size if head & 2 else len(data)
        yield head >> 3 & 15, body


def _of_av1(data: bytes) -> Iterator[Box]:
    for kind, body in _av1_units(data):
        if kind == _SEQUENCE_HEADER and body and _reaches_av1_colours(bits := _Bits(body)):
            yield _nclx(bits)
        elif kind == _METADATA and body[:1] == b"\1" and len(body) >= 5:
            yield Box(b"clli", body[1:5])
        elif kind == _METADATA and body[:1] == b"\2" and len(body) >= 25:
            yield _mastering_display(body[1:25])


def _mastering_display(body: bytes) -> Box:
    """Convert AV1's mastering display (red first, binary fractions) to the box (green first, decimals)."""
    *points, brightest, darkest = struct.unpack(">8H2I", body)
    points = [round(each * 50000 / 2**16) for each in (*points[2:6], *points[:2], *points[6:])]
    levels = (min(round(10000 * each), 2**32 - 1) for each in (brightest / 2**8, darkest / 2**14))
    return Box(b"mdcv", struct.pack(">8H2I", *points, *levels))


def _av1_start(bits: _Bits) -> tuple[int, int, tuple[int, int]]:
    """Read a sequence header's profile, whether it is reduced, and its largest frame (AV1, section 5.5)."""
    profile, _, is_reduced = bits.take(3), bits.take(), bits.take()
    if is_reduced:
        bits.take(5)
    else:
        _skip_operating_points(bits)
    columns, rows = (bits.take(count + 1) + 1 for count in (bits.take(4), bits.take(4)))
    return profile, is_reduced, (rows, columns)


def _reaches_av1_colours(bits: _Bits) -> bool:
    """Skip to the colour description of a sequence header, if it has one."""
    profile, is_reduced, _ = _av1_start(bits)
    if not is_reduced and bits.take():
        bits.take(7)  # The lengths of frame numbers.
    bits.take(3)
    if not is_reduced:
        has_order_hints = bits.take(5) & 1
        bits.take(2 * has_order_hints)
        if (bits.take() or bits.take()) and not bits.take():  # Tools for screen content.
            bits.take()
        bits.take(3 * has_order_hints)
    bits.take(3)
    bits.take(bits.take() and profile == 2)  # The depth.
    bits.take(profile != 1)  # Whether it is grey.
    return bool(bits.take())


def _skip_operating_points(bits: _Bits) -> None:
    delay_bits = 0
    if bits.take():  # Timing.
        bits.take(64)
        bits.golomb(bits.take())
        if bits.take():  # A model of the decoder.
            delay_bits = bits.take(5) + 1
            bits.take(42)
    has_display_delay = bits.take()
    for _ in range(bits.take(5) + 1):
        bits.take(12)
        bits.take(bits.take(5) > 7)  # The level and the tier.
        if delay_bits and bits.take():
            bits.take(2 * delay_bits + 1)
        if has_display_delay and bits.take():
            bits.take(4)


def _of_hevc(configuration: bytes, data: bytes) -> Iterator[Box]:
    for unit in _hevc_units(configuration, data):
        kind, body = int.from_bytes(unit[:1]) >> 1 & 63, unit[2:].replace(b"\0\0\3", b"\0\0")
        if kind == _SEQUENCE_PARAMETERS and _reaches_hevc_colours(bits := _Bits(body)):
            yield _nclx(bits)
        # A message starts with its type and its size, to which 255 says that more is added.
        while kind == _SUPPLEMENT and len(body) > 2 and 255 not in body[:2] and len(body) > 2 + body[1]:
            if name := _SUPPLEMENTS.get((body[0], body[1])):
                yield Box(name, body[2 : 2 + body[1]])
            body = body[2 + body[1] :]


def _hevc_units(configuration: bytes, data: bytes) -> Iterator[bytes]:
    """Yield the starts of the units in the configuration, and of the first in the picture's data."""
    position = 23
    for _ in range(configuration[22]):
        count, position = int.from_bytes(configuration[position + 1 : position + 3]), position + 3
        for _ in range(min(count, _MOST_UNITS)):
            start = position + 2
            position = start + int.from_bytes(configuration[position:start])
            yield configuration[start : min(position, start + _LONGEST_HEADER)]
    position = 0
    for _ in range(_MOST_UNITS):
        start = position + (configuration[21] & 3) + 1
        position = start + int.from_bytes(data[position:start])
        yield data[start : min(position, start + _LONGEST_HEADER)]


def _reaches_hevc_colours(bits: _Bits) -> bool:
    """Skip to the colour description of a sequence parameter set, if it has one (H.265, 7.3.2.2, E.2.1)."""
    sublayers = bits.take(8) >> 1 & 7
    bits.take(96)  # The profile and the level.
    present = [(bits.take(), bits.take()) for _ in range(8 if sublayers else 0)]
    bits.take(sum(88 * profile + 8 * level for profile, level in present[:sublayers]))
    bits.take(bits.golomb(2) == 3)  # The chroma format.
    bits.golomb(2)  # The size.
    bits.golomb(4 * bits.take())  # The conformance window.
    order_bits = bits.golomb(3) + 4
    bits.golomb(3 * (sublayers + 1 if bits.take() else 1) + 6)  # Buffers, and the sizes of blocks.
    if bits.take() and bits.take():  # Scaling lists.
        for count in [16] * 6 + [64] * 6 + [65] * 8:
            bits.golomb(count if bits.take() else 1)
    if bits.take(3) & 1:  # Uncompressed blocks.
        bits.take(8)
        bits.golomb(2)
        bits.take()
    _skip_reference_sets(bits)
    if bits.take():  # Long-term references.
        bits.take(bits.golomb() * (order_bits + 1))
    if not bits.take(3) & 1:
        return False
    if bits.take() and bits.take(8) == 255:  # The shape of a pixel.
        bits.take(32)
    bits.take(bits.take())  # Overscan.
    return bool(bits.take() and bits.take(5) & 1)


def _skip_reference_sets(bits: _Bits) -> None:
    """Skip the short-term sets, each of which may be coded as a change to the one before (H.265, 7.3.7)."""
    pictures = 0
    for index in range(bits.golomb()):
        if index and bits.take():
            bits.take()
            bits.golomb()
            pictures = sum(bits.take() or bits.take() for _ in range(pictures + 1))
        else:
            pictures = bits.golomb() + bits.golomb()
            for _ in range(pictures):
                bits.golomb()
                bits.take()

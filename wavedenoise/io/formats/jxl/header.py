"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs neither shows nor lets us set."""

from __future__ import annotations

from dataclasses import dataclass, replace

from wavedenoise.errors import InputError, PassedOverError

SIGNATURE = b"\xff\x0a"
_LONGEST = 1 << 14

Choices = tuple[tuple[int, int], ...]
"""The four ways in which a number may be coded, each an offset and a count of further bits."""
_SIDE: Choices = (1, 9), (1, 13), (1, 18), (1, 30)
_ENUM: Choices = (0, 0), (1, 0), (2, 4), (18, 6)
_CHROMATICITY: Choices = (0, 19), (0, 19), (0, 20), (0, 21)
_RATIOS = (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1)
_RGB, _GREY, _ALPHA, _CUSTOM, _D65, _SRGB_PRIMARIES, _SRGB_CURVE = 0, 1, 0, 2, 1, 1, 13
_LINEAR_CURVE = 8
SRGB_TAGS, LINEAR_TAGS = (_SRGB_PRIMARIES, _SRGB_CURVE), (_SRGB_PRIMARIES, _LINEAR_CURVE)
_FLOAT_BITS = 16


@dataclass(frozen=True, slots=True)
class Bits:
    """A string of bits, of which the first is the least significant."""

    value: int
    length: int

    @classmethod
    def of(cls, data: bytes) -> Bits:
        return cls(int.from_bytes(data, "little"), 8 * len(data))

    def __add__(self, other: Bits) -> Bits:
        return Bits(self.value | other.value << self.length, self.length + other.length)

    def __getitem__(self, part: slice) -> Bits:
        start, stop, _ = part.indices(self.length)
        return Bits(self.value >> start & (1 << stop - start) - 1, stop - start)

    def __bytes__(self) -> bytes:
        return self.value.to_bytes(-(-self.length // 8), "little")


DEFAULT = Bits(1, 1)
"""Stands for a whole group of fields."""
_GREY_SRGB = Bits(0b01_1011_10_0_01_01_0_0, 15)


@dataclass(frozen=True, slots=True)
class JxlHeader:
    rows: int
    columns: int
    orientation: int = 1
    bits: int = 8
    is_float: bool = False
    has_alpha: bool = False
    is_grey: bool = False
    is_xyb: bool = True
    """Whether the pixels are in the codec's own colour space, as lossy ones are."""
    has_profile: bool = False
    tags: tuple[int, int] | None = SRGB_TAGS
    """The codes of its primaries and of its transfer curve, if those alone define its colour space."""
    samples: Bits = Bits(0b1001000, 7)
    """The fields from the bit depth to `is_xyb`, as they are coded. So are the next two."""
    colour: Bits = DEFAULT
    brightness: Bits = DEFAULT
    colour_start: int = 0
    end: int = 0
    """Where the header ends, in bits. Any compressed profile follows, then from a whole byte the frames."""

    @property
    def is_srgb(self) -> bool:
        return self.tags == SRGB_TAGS

    @property
    def srgb(self) -> Bits:
        """What `colour` would be if the picture were in sRGB."""
        return _GREY_SRGB if self.is_grey else DEFAULT

    def coded(self) -> Bits:
        """Encode the header, in a number of bits that does not depend on the picture's size."""
        rows, columns = (Bits(3, 2) + Bits(side - 1, 30) for side in (self.rows, self.columns))
        size = Bits(0, 1) + rows + Bits(0, 3) + columns
        # Not all is default, there are further fields, and those are the orientation alone.
        turn = Bits(0b10, 2) + Bits(self.orientation - 1, 3) + Bits(0, 3)
        rest = self.samples + self.colour + self.brightness + Bits(0, 2) + DEFAULT
        return Bits.of(SIGNATURE) + size + turn + rest


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._bits = Bits.of(data)
        self.position = 8 * len(SIGNATURE)

    def take(self, count: int = 1) -> int:
        self.position += count
        if self.position > self._bits.length:
            raise InputError("truncated JPEG XL: its header ends early")
        return self.since(self.position - count).value

    def choice(self, choices: Choices) -> int:
        offset, count = choices[self.take(2)]
        return offset + self.take(count)

    def since(self, start: int) -> Bits:
        return self._bits[start : self.position]


def parse(stream: bytes) -> JxlHeader:
    reader = _Reader(stream[:_LONGEST])
    header = JxlHeader(*_size(reader))
    if not reader.take():
        if has_more := reader.take():
            header = replace(header, orientation=1 + reader.take(3))
            _skip_other_sizes(reader)
            if reader.take():
                raise PassedOverError(
                    "an animated or multi-page JPEG XL is not supported: extract its frames, as with djxl"
                )
        header = _with_colour(reader, _with_samples(reader, header))
        if has_more:
            start = reader.position
            reader.take(0 if reader.take() else 3 * _FLOAT_BITS + 1)
            header = replace(header, brightness=reader.since(start))
        if reader.take(2):
            raise PassedOverError("a JPEG XL with extensions is not supported: convert it with djxl")
    if not reader.take():
        # The matrix of the colour space, and the weights for upsampling by 2, 4 and 8.
        reader.take(16 * _FLOAT_BITS if header.is_xyb and not reader.take() else 0)
        given = reader.take(3)
        reader.take(_FLOAT_BITS * sum(count for bit, count in enumerate((15, 55, 210)) if given >> bit & 1))
    return replace(header, end=reader.position)


def _size(reader: _Reader) -> tuple[int, int]:
    is_small = reader.take()

    def side() -> int:
        return 8 * (1 + reader.take(5)) if is_small else reader.choice(_SIDE)

    rows, ratio = side(), reader.take(3)
    return rows, rows * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _skip_other_sizes(reader: _Reader) -> None:
    """Skip the display size and the preview's size."""
    if reader.take():
        _size(reader)
    if reader.take():
        choices = ((0, 0), (0, 0), (0, 5), (0, 9)) if reader.take() else ((0, 6), (0, 8), (0, 10), (0, 12))
        reader.choice(choices)
        if not reader.take(3):
            reader.choice(choices)


def _depth(reader: _Reader) -> tuple[int, bool]:
    if not reader.take():
        return reader.choice(((8, 0), (10, 0), (12, 0), (1, 6))), False
    bits, _ = reader.choice(((32, 0), (16, 0), (24, 0), (1, 6))), reader.take(4)
    return bits, True


def _with_samples(reader: _Reader, header: JxlHeader) -> JxlHeader:
    start = reader.position
    (bits, is_float), _ = _depth(reader), reader.take()
    further = reader.choice(((0, 0), (1, 0), (2, 4), (1, 12)))
    is_plain = further < 2
    if further and not reader.take():
        is_plain &= reader.choice(_ENUM) == _ALPHA
        _depth(reader)
        reader.choice(((0, 0), (3, 0), (4, 0), (1, 3)))
        reader.take(8 * reader.choice(((0, 0), (0, 4), (16, 5), (48, 10))))
        is_plain &= not reader.take()
    if not is_plain or (bits > 16 and not is_float):
        raise PassedOverError(
            "a JPEG XL with other channels than colour and plain alpha, or with integers above 16 bits,"
            " is not supported: convert it with djxl"
        )
    is_xyb = bool(reader.take())
    return replace(
        header,
        bits=bits,
        is_float=is_float,
        has_alpha=further > 0,
        is_xyb=is_xyb,
        samples=reader.since(start),
    )


def _with_colour(reader: _Reader, header: JxlHeader) -> JxlHeader:
    start = reader.position
    if reader.take():
        return header
    has_profile, space = bool(reader.take()), reader.choice(_ENUM)
    if space not in (_RGB, _GREY):
        raise PassedOverError("a JPEG XL in an unusual colour space is not supported: convert it with djxl")

    def named(points: int) -> int:
        if (code := reader.choice(_ENUM)) == _CUSTOM:
            for _ in range(2 * points):
                reader.choice(_CHROMATICITY)
        return code

    tags = None
    if not has_profile:
        white, primaries = named(1), named(3) if space == _RGB else _SRGB_PRIMARIES
        curve = -reader.take(24) if reader.take() else reader.choice(_ENUM)
        tags = (primaries, curve) if white == _D65 and primaries != _CUSTOM and curve > 0 else None
        reader.choice(_ENUM)
    return replace(
        header,
        is_grey=space == _GREY,
        tags=tags,
        has_profile=has_profile,
        colour_start=start,
        colour=reader.since(start),
    )

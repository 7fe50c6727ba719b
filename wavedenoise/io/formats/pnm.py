"""PGM and PPM, binary or plain, at any maximum value. The output is binary, with the same maximum."""

import re
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.image import BILEVEL, Contents, Frame, Metadata
from wavedenoise.io.model.palette import bilevel
from wavedenoise.io.model.pictures import RowEncoder
from wavedenoise.io.model.protocol import Holds, Output
from wavedenoise.io.model.rasters import PIECE_BYTES, Raster, Uncompressed, decoded_whole, raw_bytes

HOLDS = Holds(dtypes=("uint8", "uint16"), peak=lambda frame: True)

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10}+)"
_HEADER = re.compile(rb"P([2356])" + 3 * _NUMBER + rb"(?:#[^\r\n]*+)?\s")
_COMMENT = re.compile(rb"#[^\r\n]*")
_LONGEST_HEADER = 1 << 16


@dataclass(frozen=True, slots=True)
class _PnmDetails:
    comments: list[bytes]


def read(file: ByteFile, path: Path) -> Contents:
    head = file.read(0, min(file.size, _LONGEST_HEADER))
    if head.startswith((b"P1", b"P4")):
        from PIL.PpmImagePlugin import PpmImageFile

        picture = PpmImageFile(BytesIO(file.read_all()))
        file.check_holds(0, picture.height * picture.width // 8)
        return Contents((bilevel(picture.height, picture.width, lambda: np.asarray(picture), "PBM"),))
    header = _HEADER.match(head)
    if header is None or not 0 < int(header[4]) < 1 << 16:
        raise InputError("truncated or damaged PNM: its header is invalid")
    kind, columns, rows, peak = map(int, header.groups())
    shape, dtype = (
        (3 if kind in (3, 6) else 1, rows, columns),
        np.dtype(np.uint8 if peak < 256 else np.uint16),
    )
    count = shape[0] * rows * columns
    if kind in (5, 6):
        raster: Raster = Uncompressed.contiguous(file, header.end(), shape, dtype.newbyteorder(">"))
        end = header.end() + count * dtype.itemsize
        if re.match(rb"\s*P[1-6]\s", file.read(end, min(8, file.size - end))):
            raise PassedOverError("a PNM file of several pictures is not supported")
    else:
        file.check_holds(header.end(), 2 * count - 1)

        def decode() -> Array:
            return _plain_numbers(file, header.end(), count, peak).astype(dtype).reshape(rows, columns, -1)

        raster = decoded_whole(shape, dtype, decode, "PNM")
    frame = Frame(
        raster,
        colour="rgb" if shape[0] == 3 else "grey",
        peak=None if peak in (255, 65535) else peak,
        passed_over=BILEVEL if peak == 1 else None,
    )
    comments = _COMMENT.findall(header[0])
    return Contents((frame,), Metadata(native=("the comments",) if comments else ()), _PnmDetails(comments))


def _plain_numbers(file: ByteFile, start: int, count: int, peak: int) -> Array:
    text = _COMMENT.sub(b"", file.read_all()[start:])
    pieces = re.finditer(rb"(?s).{1,%d}\S*" % PIECE_BYTES, text)
    numbers = np.concatenate([np.fromiter(map(int, piece[0].split()), np.int32) for piece in pieces])[:count]
    if len(numbers) < count:
        raise InputError(f"truncated PNM: it has {len(numbers):,} of {count:,} values")
    if numbers.min() < 0 or numbers.max() > peak:
        raise InputError(f"damaged PNM: a value is outside 0..{peak}")
    return numbers


class Encoder(RowEncoder):
    def __init__(self, output: Output) -> None:
        super().__init__(output)
        page, details = self.page, output.details(_PnmDetails)
        peak = page.type.peak or np.iinfo(page.type.dtype).max
        lines = [b"P6" if page.channels == 3 else b"P5", *(details.comments if details else ())]
        output.file.write(b"\n".join([*lines, b"%d %d\n%d\n" % (page.frame.columns, page.frame.rows, peak)]))

    def encode(self, pixels: Array) -> None:
        self.output.file.write(raw_bytes(pixels.astype(pixels.dtype.newbyteorder(">"), copy=False)))

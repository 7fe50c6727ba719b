"""NumPy arrays. The last two axes are rows and columns, unless a third of at most 4 follows them."""

import warnings
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from math import prod
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from wavedenoise.array_types import Array
from wavedenoise.errors import PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.image import BILEVEL, Contents, Frame
from wavedenoise.io.model.pictures import RowEncoder
from wavedenoise.io.model.position import Position, named_position
from wavedenoise.io.model.protocol import Holds, Output
from wavedenoise.io.model.rasters import (
    PIECE_BYTES,
    Raster,
    Uncompressed,
    decoded_whole,
    raw_bytes,
    to_native,
)

HOLDS = Holds(dtypes=None, alpha=True, pages="alike")

_LONGEST_HEADER = 1 << 14
_MOST_CHANNELS = 4


@dataclass(frozen=True, slots=True)
class NpyDetails:
    shape: tuple[int, ...]
    byte_order: str


def read(file: ByteFile, path: Path) -> Contents:
    head = BytesIO(file.read(0, min(file.size, _LONGEST_HEADER)))
    is_first_version = npy_format.read_magic(head) == (1, 0)
    file.check_holds(10, int.from_bytes(file.read(8, 2), "little"))
    with warnings.catch_warnings(action="ignore"):
        read_header = (
            npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
        )
        shape, is_fortran, stored = read_header(head)
    if is_bilevel := stored.kind == "b":
        stored = np.dtype(np.uint8)
    if stored.kind not in "iufc" or stored.char in "gG" or len(shape) < 2:
        raise PassedOverError(f"not an image: an array of {stored} with the shape {shape}")
    has_channels = len(shape) > 2 and shape[-1] <= _MOST_CHANNELS
    *leading, rows, columns, samples = shape if has_channels else (*shape, 1)
    count, start = prod(leading), head.tell()
    limits.check_shape(samples if min(shape) > 0 else 0, rows, columns)
    limits.check_count("pages", count, limits.MAX_PAGES)
    frame_bytes = samples * rows * columns * stored.itemsize
    file.check_holds(start, count * frame_bytes)

    @cache
    def transposed() -> Array:
        limits.check_in_memory(count * frame_bytes)
        values = np.frombuffer(file.read(start, count * frame_bytes), stored).reshape(shape, order="F")
        return to_native(values).reshape(count, rows, columns, samples)

    def raster(index: int) -> Raster:
        if is_fortran:
            return decoded_whole(
                (samples, rows, columns), stored.newbyteorder("="), lambda: transposed()[index], "NPY"
            )
        return Uncompressed.contiguous(file, start + index * frame_bytes, (samples, rows, columns), stored)

    is_colour = stored.kind != "c" and (samples == 3 or (samples == 4 and stored.name == "uint8"))
    frames = tuple(
        Frame(
            raster(index),
            colour="rgb" if is_colour else "grey",
            alpha=(3,) if is_colour and samples == 4 else (),
            index=index,
            peak=1 if is_bilevel else None,
            passed_over=BILEVEL if is_bilevel else None,
            name=f"plane {index + 1}" if count > 1 else "",
            position=_position(index, [length for length in leading if length > 1]),
        )
        for index in range(count)
    )
    memory = 3 * file.size if is_fortran else 4 * PIECE_BYTES
    return Contents(frames, details=NpyDetails(shape, stored.byteorder), memory=memory)


def _position(index: int, lengths: list[int]) -> Position:
    """Place a plane. Two or three axes before the rows are in ImageJ's order: time, depth, channel."""
    if len(lengths) not in (2, 3):
        return Position()
    return named_position(zip("tzc", map(int, np.unravel_index(index, lengths)), strict=False))[1]


class Encoder(RowEncoder):
    def __init__(self, output: Output) -> None:
        super().__init__(output)
        page, details = self.page, output.details(NpyDetails)
        sizes = (len(output.pages), page.frame.rows, page.frame.columns, page.channels)
        shape = details.shape if details else sizes[sizes[0] == 1 : 3 if page.channels == 1 else 4]
        if details and page.channels != page.frame.samples:
            shape = (*shape[:-1], page.channels)
        self._stored = page.type.dtype.newbyteorder(">" if details and details.byte_order == ">" else "=")
        # The bands of a stack go before the rows, as they are read back.
        is_stack = page.channels > (_MOST_CHANNELS if page.colour == "rgb" else 1)
        self._bands_first = details is None and is_stack
        if self._bands_first:
            shape = (*shape[:-3], page.channels, *shape[-3:-1])
        header = {"descr": npy_format.dtype_to_descr(self._stored), "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(output.file, header)
        self._start, self._rows_done = output.file.tell(), 0

    def encode(self, pixels: Array) -> None:
        pixels, file = pixels.astype(self._stored, copy=False), self.output.file
        if not self._bands_first:
            file.write(raw_bytes(pixels))
            return
        rows, bands = self.page.frame.rows, pixels.shape[2]
        index, top = divmod(self._rows_done, rows)
        for band in range(bands):
            file.seek(self._start + ((index * bands + band) * rows + top) * pixels[0, :, 0].nbytes)
            file.write(raw_bytes(pixels[..., band]))
        self._rows_done += len(pixels)

"""Windows bitmaps. Pillow reads their many kinds; the output is plain 8-bit grey, 24-bit or 32-bit."""

import struct
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.image import Contents, Frame, Metadata
from wavedenoise.io.model.palette import bilevel, with_palette
from wavedenoise.io.model.pictures import INCHES_PER_METRE, RowEncoder
from wavedenoise.io.model.protocol import Holds, Output
from wavedenoise.io.model.rasters import decoded_whole, raw_bytes

HOLDS = Holds(dtypes=("uint8",), alpha=True, palette=True, metadata=("icc", "dpi"))

_FILE_HEADER_BYTES, _OS2_HEADER_BYTES, _BASIC_HEADER_BYTES, _V5_HEADER_BYTES = 14, 12, 40, 124
_RUN_LENGTH_CODES, _BIT_FIELDS = (1, 2), 3
_EMBEDDED_PROFILE, _SRGB = b"DEBM", b"BGRs"


def read(file: ByteFile, path: Path) -> Contents:
    from PIL.BmpImagePlugin import BmpImageFile

    data = file.read_all()
    start, header_bytes = struct.unpack_from("<II", data, 10)
    file.check_holds(0, max(start, _FILE_HEADER_BYTES + header_bytes))
    (bits,) = struct.unpack_from("<H", data, 24 if header_bytes == _OS2_HEADER_BYTES else 28)
    picture = BmpImageFile(BytesIO(data))
    (columns, rows), channels = picture.size, len(picture.getbands())
    raster = decoded_whole((channels, rows, columns), np.dtype(np.uint8), lambda: np.asarray(picture), "BMP")
    frame = Frame.of_picture(raster)
    if picture.info["compression"] in _RUN_LENGTH_CODES:
        limits.check_plausible(rows * columns, file.size, 128)
    else:
        file.check_holds(start, (rows - 1) * _row_bytes(columns, bits) + columns * bits // 8)
    if picture.mode == "1":
        frame = bilevel(rows, columns, lambda: np.asarray(picture), "BMP")
    elif bits < 8 and picture.mode != "P":
        frame = replace(frame, passed_over="a class map or a drawing, not a photo: it has 16 colours at most")
    elif picture.mode == "P":
        palette = np.array(picture.getpalette(), np.uint8).reshape(-1, 3).T
        frame = with_palette(frame, palette)
    icc = None
    if header_bytes == _V5_HEADER_BYTES and data[70:74] == _EMBEDDED_PROFILE:
        offset, size = struct.unpack_from("<II", data, 126)
        icc = file.read(_FILE_HEADER_BYTES + offset, size)
    dpi = picture.info.get("dpi", (0, 0))
    return Contents((frame,), Metadata(icc=icc, dpi=dpi if all(dpi) else None))


def _row_bytes(columns: int, bits: int) -> int:
    return -(-columns * bits // 32) * 4


class Encoder(RowEncoder):
    """Rows are stored from the bottom up, so each band is written in its place, from the end backwards."""

    def __init__(self, output: Output) -> None:
        super().__init__(output)
        frame, profile = self.page.frame, output.metadata.icc or b""
        self._order = {1: [0], 2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[self.page.channels]
        bits = 8 * len(self._order)
        self._row_bytes = _row_bytes(frame.columns, bits)
        pixel_bytes = frame.rows * self._row_bytes
        colours = np.tile(np.arange(256), (3, 1)) if self.page.palette is None else self.page.palette
        palette = np.pad(colours[::-1].T, [(0, 0), (0, 1)]).astype(np.uint8).tobytes() if bits == 8 else b""
        header_bytes = _V5_HEADER_BYTES if profile or bits == 32 else _BASIC_HEADER_BYTES
        start = _FILE_HEADER_BYTES + header_bytes + len(palette)
        self._end = start + pixel_bytes
        if self._end + len(profile) >= 1 << 32:
            raise InputError("BMP cannot hold more than 4 GB: use --format tiff")
        x, y = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in output.metadata.dpi or (0, 0))
        header = struct.pack("<IiiHH", header_bytes, frame.columns, frame.rows, 1, bits)
        header += struct.pack(
            "<6I", _BIT_FIELDS if bits == 32 else 0, pixel_bytes, x, y, len(palette) // 4, 0
        )
        header += struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000 if bits == 32 else 0)
        header += (_EMBEDDED_PROFILE if profile else _SRGB) + bytes(48)
        header += struct.pack("<4I", 4, self._end - _FILE_HEADER_BYTES if profile else 0, len(profile), 0)
        output.file.write(b"BM" + struct.pack("<3I", self._end + len(profile), 0, start))
        output.file.write(header[:header_bytes] + palette)
        output.file.seek(self._end)
        output.file.write(profile)

    def encode(self, pixels: Array) -> None:
        octets = pixels[::-1, :, self._order].reshape(len(pixels), -1)
        self._end -= len(octets) * self._row_bytes
        self.output.file.seek(self._end)
        self.output.file.write(raw_bytes(np.pad(octets, [(0, 0), (0, self._row_bytes - octets.shape[1])])))

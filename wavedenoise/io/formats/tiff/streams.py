"""Decodes a huge strip a few megabytes at a time, for writers that put a whole scene in one."""

import lzma
import zlib
from collections.abc import Iterable, Iterator

import imagecodecs
import numpy as np
from tifffile import COMPRESSION

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.tags import Code
from wavedenoise.io.formats.tiff.layout import StoredPage
from wavedenoise.io.formats.tiff.segments import unpack
from wavedenoise.io.model.rasters import PIECE_BYTES

_READ_BYTES = 1 << 20
_CLEAR, _END = 256, 257
# After a clear code, the width of each LZW code depends on nothing but how many came before it.
_LZW_WIDTHS = 9 + np.searchsorted([254, 766, 1790], np.arange(5120), side="right")
_LZW_ENDS = np.cumsum(_LZW_WIDTHS)


def stream_rows(file: ByteFile, page: StoredPage, place: tuple[int, int, int]) -> Iterator[Array] | None:
    """Yield (samples, rows, columns) from top to bottom, or return None if the segment cannot be streamed."""
    layout, start, size = page.layout, int(page.offsets[place]), int(page.sizes[place])
    if layout.segment_bytes <= PIECE_BYTES or not size or page.directory.number(Code.FILL_ORDER) == 2:
        return None
    chunks = (file.read(start + done, min(_READ_BYTES, size - done)) for done in range(0, size, _READ_BYTES))
    match layout.compression:
        case COMPRESSION.NONE:
            data: Iterable[bytes] = chunks
        case COMPRESSION.ADOBE_DEFLATE | COMPRESSION.DEFLATE:
            data = _inflate(chunks)
        case COMPRESSION.LZMA:
            data = _unxz(chunks)
        case COMPRESSION.LZW if file.read(start, 1) == b"\x80":
            data = _expand_lzw(chunks)
        case _:
            return None
    return _rows(page, data, layout.rows_in(place[1]))


def _rows(page: StoredPage, data: Iterable[bytes], left: int) -> Iterator[Array]:
    layout, pending, surplus = page.layout, b"", 0
    # To the end of the stream, where its checksum is.
    for chunk in data:
        pending += chunk
        if count := min(left, len(pending) // layout.row_bytes):
            yield unpack(layout, pending, count)
            pending, left = pending[count * layout.row_bytes :], left - count
        if not left:
            pending, surplus = b"", surplus + len(pending)
            if surplus > layout.segment_rows * layout.row_bytes:
                raise InputError("damaged TIFF: a strip holds more than its pixels")
    if left:
        raise InputError("damaged TIFF: a strip ends before its pixels do")


def _inflate(chunks: Iterable[bytes]) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    for chunk in chunks:
        while chunk and not stream.eof:
            yield stream.decompress(chunk, PIECE_BYTES)
            chunk = stream.unconsumed_tail
    yield stream.flush()
    if not stream.eof:
        raise InputError("damaged TIFF: a strip's Deflate stream has no end")


def _unxz(chunks: Iterable[bytes]) -> Iterator[bytes]:
    stream = lzma.LZMADecompressor()
    for chunk in chunks:
        while not stream.eof and (chunk or not stream.needs_input):
            yield stream.decompress(chunk, PIECE_BYTES)
            chunk = b""


def _expand_lzw(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Decode LZW in pieces. The codec takes only whole streams, but each run between clear codes is one."""
    data, position = next(chunks), 9
    longest = int(_LZW_ENDS[-1]) // 8 + 4
    while True:
        while len(data) - position // 8 < longest and (chunk := next(chunks, b"")):
            data, position = data[position // 8 :] + chunk, position % 8
        run, skipped = data[position // 8 : position // 8 + longest], position % 8
        octets = np.frombuffer(run + bytes(longest + 2 - len(run)), np.uint8).astype(np.int32)
        first, shift = np.divmod(skipped + _LZW_ENDS - _LZW_WIDTHS, 8)
        triples = (octets[:-2] << 16 | octets[1:-1] << 8 | octets[2:])[first]
        codes = triples >> (24 - shift - _LZW_WIDTHS) & (1 << _LZW_WIDTHS) - 1
        stops = np.flatnonzero(codes >> 1 == _CLEAR >> 1)
        available = 8 * len(run) - skipped
        length = min(int(_LZW_ENDS[stops[0]]), available) if len(stops) else available
        bits = int.from_bytes(run) >> (available - length) & (1 << length) - 1
        is_last = not len(stops) or codes[stops[0]] == _END
        # A clear code goes in front, and the one behind becomes an end code by its last bit.
        framed, padding = _CLEAR << length | bits | (not is_last), -(length + 9) % 8
        yield bytes(imagecodecs.lzw_decode((framed << padding).to_bytes((length + 9 + padding) // 8)))
        if is_last:
            return
        position += length

"""Reads PNG of every type through imagecodecs, and writes it row by row, so that no picture is held whole."""

import logging
import struct
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import imagecodecs
import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError, PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.deflate import zlib as deflate
from wavedenoise.io.bytes.faults import complaints
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.formats.metadata.colour_tags import COLOUR_TAGS, Tagged
from wavedenoise.io.formats.png import chunks as png_chunks
from wavedenoise.io.formats.png.chunks import Chunk
from wavedenoise.io.model.image import Contents, Frame, has_colour
from wavedenoise.io.model.palette import with_palette
from wavedenoise.io.model.pictures import RowEncoder
from wavedenoise.io.model.protocol import Holds, Output
from wavedenoise.io.model.rasters import decoded_whole, pack_bits, raw_bytes
from wavedenoise.window import Window

HOLDS = Holds(
    dtypes=("uint8", "uint16"),
    alpha=True,
    metadata=("icc", "exif", "xmp", "dpi", COLOUR_TAGS),
    peak=lambda frame: frame.peak in (1, 3, 15) and frame.samples == 1,
    palette=True,
)

_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_DEPTHS = {_GREY: (1, 2, 4, 8, 16), _PALETTE: (1, 2, 4, 8)}
_AVERAGE_FILTER = 3
_LEVEL = 1


@dataclass(frozen=True, slots=True)
class _PngHeader:
    columns: int
    rows: int
    bits: int
    colour_type: int
    interlaced: bool = False

    def chunk(self) -> Chunk:
        fields = (self.columns, self.rows, self.bits, self.colour_type, 0, 0, self.interlaced)
        return Chunk(b"IHDR", struct.pack(">IIBBBBB", *fields))


@dataclass(frozen=True)
class _PngDetails(Tagged):
    header: _PngHeader
    ancillary: list[Chunk]


def read(file: ByteFile, path: Path) -> Contents:
    chunks = png_chunks.parse(file.read_all())
    header, named = _header(chunks[0]), {chunk.name: chunk.body for chunk in chunks}
    if b"acTL" in named:
        raise PassedOverError("an animated PNG is not supported")
    channels, dtype = _CHANNELS[header.colour_type], np.dtype(np.uint16 if header.bits == 16 else np.uint8)
    pixels = [chunk for chunk in chunks if chunk.name == b"IDAT"]
    shape = channels, header.rows, header.columns
    raster = decoded_whole(shape, dtype, lambda: _decode(header, pixels), "PNG")
    frame, declared = Frame.of_picture(raster, header.bits), prod(shape) * header.bits // 8
    limits.check_plausible(declared, sum(len(chunk.body) for chunk in pixels), limits.DEFLATE_RATIO)
    if header.bits == 1:
        frame = replace(frame, legend=_palette(named) if header.colour_type == _PALETTE else None)
    elif header.colour_type == _PALETTE:
        frame = with_palette(frame, _palette(named), profiled=b"iCCP" in named)
    elif len(named.get(b"tRNS", b"")) == 2 * channels and not frame.alpha:
        frame = replace(frame, transparent=struct.unpack(f">{channels}H", named[b"tRNS"]))
    ancillary = [chunk for chunk in chunks if chunk.name != b"IDAT"]
    details = _PngDetails(header, ancillary, **vars(png_chunks.colour_tags(ancillary)))
    return Contents((frame,), png_chunks.metadata(ancillary), details)


def _header(chunk: Chunk) -> _PngHeader:
    if chunk.name != b"IHDR" or len(chunk.body) != 13:
        raise InputError("damaged PNG: it does not start with a header")
    columns, rows, bits, colour_type, compression, filtering, interlace = struct.unpack(
        ">IIBBBBB", chunk.body
    )
    known = colour_type in _CHANNELS and bits in _DEPTHS.get(colour_type, (8, 16))
    if not known or compression or filtering or interlace > 1:
        raise InputError(f"damaged PNG: its header is invalid (colour type {colour_type}, {bits} bits)")
    return _PngHeader(columns, rows, bits, colour_type, bool(interlace))


def _palette(named: dict[bytes, bytes]) -> Array:
    if not named.get(b"PLTE") or len(named[b"PLTE"]) % 3:
        raise InputError("damaged PNG: its palette is missing or incomplete")
    colours = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3).T
    if b"tRNS" not in named:
        return colours
    entries = colours.shape[1]
    return np.vstack([colours, np.frombuffer(named[b"tRNS"].ljust(entries, b"\xff"), np.uint8, entries)])


def _decode(header: _PngHeader, pixels: list[Chunk]) -> Array:
    """Decode the samples as they are stored. libpng is given no palette and no transparency to apply."""
    plain = replace(header, colour_type=_GREY) if header.colour_type == _PALETTE else header
    bare = png_chunks.join([plain.chunk(), *pixels, Chunk(b"IEND", b"")], start=True)
    with complaints("imagecodecs", logging.WARNING) as warnings:
        values = imagecodecs.png_decode(bare)
    if any("Too much image data" in warning for warning in warnings):
        raise InputError("damaged PNG: it holds more pixels than its header declares")
    # libpng stretches fewer than 8 bits to 0..255.
    return np.asarray(values >> 8 - header.bits if header.bits < 8 else values)


class Encoder(RowEncoder):
    def __init__(self, output: Output) -> None:
        super().__init__(output)
        page, details = self.page, output.details(_PngDetails)
        bits, plain = page.bits, (_GREY, _GREY_ALPHA, _RGB, _RGBA)[page.channels - 1]
        colour_type = plain if page.palette is None else _PALETTE
        self._header = _PngHeader(page.frame.columns, page.frame.rows, bits, colour_type)
        if details is None:
            ancillary = png_chunks.from_metadata(output.metadata)
            if COLOUR_TAGS in output.metadata.native and (tags := output.details(Tagged)):
                ancillary += png_chunks.from_colour_tags(tags)
        else:
            same_samples = (details.header.bits, details.header.colour_type) == (bits, colour_type)
            ancillary = png_chunks.carried(
                details.ancillary, same_samples=same_samples, is_whole=page.frame.part is None
            )
            ancillary = png_chunks.of_part(ancillary, output.metadata) if page.frame.part else ancillary
        if page.palette is not None:
            # The background and the histogram refer to the palette, and would have to follow it.
            ancillary = [chunk for chunk in ancillary if chunk.name not in (b"PLTE", b"bKGD", b"hIST")]
            ancillary.append(Chunk(b"PLTE", page.palette.T.tobytes()))
        self._transparent = page.frame.transparent
        if self._transparent is not None:
            self._transparent = tuple(min(value, 2**bits - 1) for value in self._transparent)
            ancillary.append(Chunk(b"tRNS", struct.pack(f">{page.channels}H", *self._transparent)))
        output.file.write(png_chunks.join([self._header.chunk(), *ancillary], start=True))
        self._top = 0
        self._above: Array | int = 0
        self._stream = deflate.compressobj(_LEVEL)

    def encode(self, pixels: Array) -> None:
        self._keep_transparency(pixels)
        self._top += len(pixels)
        rows, bits = pixels.reshape(len(pixels), -1), self._header.bits
        octets = (
            pack_bits(rows, bits) if bits < 8 else rows.astype(f">u{bits // 8}", copy=False).view(np.uint8)
        )
        filtered = self._filter(octets, max(1, pixels.shape[2] * bits // 8))
        if data := self._stream.compress(raw_bytes(filtered)):
            self.output.file.write(png_chunks.join([Chunk(b"IDAT", data)]))

    def finish(self, record: bytes | None) -> None:
        last = Chunk(b"IDAT", self._stream.flush())
        self.output.file.write(png_chunks.join([last, Chunk(b"IEND", b"")]))

    def _filter(self, octets: Array, pixel_bytes: int) -> Array:
        left, above = np.zeros_like(octets), np.empty_like(octets)
        left[:, pixel_bytes:] = octets[:, :-pixel_bytes]
        above[0], above[1:], self._above = self._above, octets[:-1], octets[-1].copy()
        filtered = np.empty((len(octets), 1 + octets.shape[1]), np.uint8)
        filtered[:, 0] = _AVERAGE_FILTER
        # The mean of two bytes, rounded down, without leaving 8 bits.
        np.subtract(octets, (left & above) + ((left ^ above) >> 1), out=filtered[:, 1:])
        return filtered

    def _keep_transparency(self, pixels: Array) -> None:
        """Move an opaque pixel that has become the transparent colour one step off it."""
        frame = self.page.frame
        if self._transparent is None or frame.transparent is None:
            return
        window = Window(self._top, 0, self._top + len(pixels), frame.columns)
        was = has_colour(frame.raster.read(window, range(frame.samples)), frame.transparent)
        landed = has_colour(pixels.transpose(2, 0, 1), self._transparent) & ~was
        pixels[landed, -1] = self._transparent[-1] - 1 if self._transparent[-1] else 1

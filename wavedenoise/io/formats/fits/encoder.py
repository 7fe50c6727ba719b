"""Writes a FITS file like its input: pictures anew, and every other unit byte for byte."""

from __future__ import annotations

import re
from collections.abc import Iterator
from io import BytesIO
from itertools import groupby
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io.bytes.faults import decoding
from wavedenoise.io.formats.fits.reader import FitsDetails
from wavedenoise.io.formats.fits.units import ALL_ONES, BLOCK, Unit, checksum, quietly, shifted, sign_offset
from wavedenoise.io.model.image import is_data
from wavedenoise.io.model.protocol import Holds, Output, Page
from wavedenoise.io.model.rasters import pieces_of, raw_bytes
from wavedenoise.packing import Packing
from wavedenoise.window import Window


def _refusal(page: Page) -> str | None:
    return "alpha, CMYK or Lab" if page.has_alpha or page.colour not in ("grey", "rgb") else None


HOLDS = Holds(
    dtypes=("uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"),
    pages="alike",
    refusal=_refusal,
)

_ORIGIN = re.compile(r"(CRPIX|LTV|CNPIX)([12])[A-Z]?")
"""Pixel coordinates: of any WCS, of IRAF's, and of a digitised plate's corner, which counts the other way."""
_SECTIONS = "DATASEC", "TRIMSEC", "BIASSEC", "CCDSEC", "DETSEC"
_PUNCTUATION = b":;<=>?@[\\]^_`"


class Encoder:
    def __init__(self, output: Output) -> None:
        self._output, self._details = output, output.details(FitsDetails)
        self._pictures = self._each_picture()
        self._picture: _Picture | None = None

    def write(self, page: Page, sample: int, rows: Array) -> None:
        if self._picture is None or page.frame.index not in self._picture.places:
            self._picture = next(self._pictures)
        self._picture.write(page, sample, rows)

    def finish(self, record: bytes | None) -> None:
        next(self._pictures, None)

    def _each_picture(self) -> Iterator[_Picture]:
        """Yield a writer for each picture, completing the one before and copying the units between them."""
        output, details = self._output, self._details
        if details is None:
            yield (picture := _Picture(output.file, _new_header(output.pages), output.pages))
            picture.complete()
            return
        groups = groupby(output.pages, lambda page: details.owners[page.frame.index])
        by_unit = {unit: tuple(pages) for unit, pages in groups}
        if output.pages[0].frame.part and any(unit.shape and unit not in by_unit for unit in details.units):
            raise InputError("its masks, errors or other images would not fit a part: use --format tiff")
        for number, unit in enumerate(details.units):
            if (pages := by_unit.get(unit)) is None:
                self._copy(unit)
                continue
            with decoding("FITS header"), quietly():
                header = _fitted(self._header_of(unit, number), pages[0])
            file = BytesIO() if unit.is_compressed else output.file
            yield (picture := _Picture(file, header, pages))
            picture.complete()
            if isinstance(file, BytesIO):
                with decoding("FITS header"), quietly():
                    packed = _compressed(file, unit)
                output.file.write(packed)

    def _header_of(self, unit: Unit, number: int) -> Any:
        if not unit.is_compressed:
            return unit.header.copy()
        with fits.open(self._output.image.file.stream(), do_not_scale_image_data=True) as opened:
            return opened[number].header.copy()

    def _copy(self, unit: Unit) -> None:
        source, file = self._output.image.file, self._output.file
        end = min(unit.end, source.size)
        file.writelines(pieces_of(source, unit.start, end))
        file.write((b" " if unit.header.get("XTENSION") == "TABLE" else b"\0") * (unit.end - end))


class _Picture:
    """One unit. Its header is written again at the end, with the range and the checksums."""

    def __init__(self, file: BinaryIO, header: Any, pages: tuple[Page, ...]) -> None:
        self.places = {page.frame.index: place for place, page in enumerate(pages)}
        self._file, self._header, self._start = file, header, file.tell()
        self._rows_done = dict[int, int]()
        self._sum, self._low, self._high = 0, np.inf, -np.inf
        self._packing = pages[0].frame.packings.get(0, Packing()) if not pages[0].is_derived else Packing()
        self._data_start = self._end = self._start + len(self._coded())

    def write(self, page: Page, sample: int, rows: Array) -> None:
        if rows.dtype.kind == "f" and page.type.nodata is not None:
            rows = np.where(is_data(rows, page.type.nodata), rows, np.nan)
        if "DATAMIN" in self._header or "DATAMAX" in self._header:
            values = rows[
                np.isfinite(rows) & is_data(rows, np.nan if page.type.nodata is None else page.type.nodata)
            ]
            if values.size:
                self._low, self._high = (
                    min(self._low, values.min().item()),
                    max(self._high, values.max().item()),
                )
        rows = shifted(rows) if sign_offset(rows.dtype) else rows
        data = raw_bytes(rows.astype(rows.dtype.newbyteorder(">")))
        plane = self.places[page.frame.index] * len(page.samples) + page.samples.index(sample)
        top = self._rows_done.get(plane, 0)
        offset = (plane * page.frame.rows + top) * rows[0].nbytes
        self._file.seek(self._data_start + offset)
        self._file.write(data)
        self._rows_done[plane], self._end = top + len(rows), max(self._end, self._file.tell())
        if "CHECKSUM" in self._header or "DATASUM" in self._header:
            self._sum = checksum(bytes(offset % 4) + data, self._sum)

    def complete(self) -> None:
        header = self._header
        ends = sorted(end * self._packing.scale + self._packing.offset for end in (self._low, self._high))
        known: dict[str, object] = {"DATASUM": str(self._sum), "CHECKSUM": 16 * "0"}
        known |= dict(zip(("DATAMIN", "DATAMAX"), ends, strict=True)) if self._low <= self._high else {}
        with decoding("FITS header"), quietly():
            header.update({key: value for key, value in known.items() if key in header})
            if "CHECKSUM" in header:
                header["CHECKSUM"] = _as_letters(ALL_ONES - checksum(self._coded(), self._sum))
        self._file.seek(self._start)
        self._file.write(self._coded())
        self._file.seek(self._end)
        self._file.write(bytes(-(self._end - self._start) % BLOCK))

    def _coded(self) -> bytes:
        with decoding("FITS header"), quietly():
            return str(self._header.tostring()).encode("ascii", "replace")


def _new_header(pages: tuple[Page, ...]) -> Any:
    page = pages[0]
    if len(set(page.frame.packings.values())) > 1:
        raise InputError("FITS cannot hold a scale and an offset for each band: use --format tiff")
    sizes = [page.frame.columns, page.frame.rows, *(n for n in (len(page.samples), len(pages)) if n > 1)]
    axes = [(f"NAXIS{axis}", size) for axis, size in enumerate(sizes, 1)]
    header = fits.Header([("SIMPLE", True), ("BITPIX", 8), ("NAXIS", len(sizes)), *axes])
    _set_type(header, page)
    return header


def _fitted(header: Any, page: Page) -> Any:
    if page.type.dtype != page.frame.dtype or page.is_derived:
        _set_type(header, page)
    if page.items:
        header.remove("BUNIT", ignore_missing=True)
    if part := page.frame.part:
        _move(header, part)
    return header


def _set_type(header: Any, page: Page) -> None:
    dtype, nodata = page.type.dtype, page.type.nodata
    packing, offset = (
        Packing() if page.is_derived else page.frame.packings.get(0, Packing()),
        sign_offset(dtype),
    )
    header["BITPIX"] = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    for key in ("BSCALE", "BZERO", "BLANK"):
        header.remove(key, ignore_missing=True)
    if packing or offset:
        header["BSCALE"] = packing.scale if packing else 1
        header["BZERO"] = packing.offset + packing.scale * offset if packing else offset
    if dtype.kind != "f" and nodata is not None and float(nodata).is_integer():
        header["BLANK"] = int(nodata) - offset


def _move(header: Any, part: Window) -> None:
    header["NAXIS1"], header["NAXIS2"] = part.width, part.height
    for key in {*header}:
        if found := _ORIGIN.fullmatch(key):
            shift = part.left if found[2] == "1" else part.top
            header[key] += shift if found[1] == "CNPIX" else -shift
    for key in _SECTIONS:
        header.remove(key, ignore_missing=True)


def _compressed(plain: BytesIO, unit: Unit) -> bytes:
    """Compress a unit in tiles, always without loss: quantised floats are not quantised again."""
    packed, is_checked = BytesIO(), any(key in unit.header for key in ("CHECKSUM", "DATASUM"))
    kind = fits.PrimaryHDU if plain.getvalue().startswith(b"SIMPLE") else fits.ImageHDU
    picture = kind.fromstring(plain.getvalue(), do_not_scale_image_data=True, ignore_blank=True)
    is_small = picture.data.dtype.kind != "f" and picture.data.itemsize <= 4
    codec = "RICE_1" if is_small and unit.header["ZCMPTYPE"].startswith("RICE") else "GZIP_2"
    scaling = {key: picture.header[key] for key in ("BSCALE", "BZERO", "BLANK") if key in picture.header}
    tiled = fits.CompImageHDU(
        picture.data, picture.header, compression_type=codec, quantize_level=0, do_not_scale_image_data=True
    )
    tiled.header.update(scaling)
    fits.HDUList([fits.PrimaryHDU(), tiled]).writeto(packed, output_verify="ignore", checksum=is_checked)
    return packed.getvalue()[BLOCK:]


def _as_letters(value: int) -> str:
    """Encode a FITS checksum as 16 ASCII characters."""
    columns = []
    for byte in value.to_bytes(4):
        share, rest = divmod(byte, 4)
        codes = [ord("0") + share + rest, *[ord("0") + share] * 3]
        for first in (0, 2):
            while codes[first] in _PUNCTUATION or codes[first + 1] in _PUNCTUATION:
                codes[first], codes[first + 1] = codes[first] + 1, codes[first + 1] - 1
        columns.append(codes)
    letters = bytes(code for row in zip(*columns, strict=True) for code in row).decode()
    # The value starts one byte before a whole word.
    return letters[-1] + letters[:-1]

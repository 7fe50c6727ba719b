"""ENVI: raw samples, and a text header beside them. An output keeps its interleave and its byte order."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import InputError
from wavedenoise.io import gdal
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.companions import POLSARPRO_CONFIG, envi_header
from wavedenoise.io.geo import datasets
from wavedenoise.io.model.image import Contents, Frame, Image
from wavedenoise.io.model.pictures import RowEncoder
from wavedenoise.io.model.protocol import Holds, Output, Page
from wavedenoise.io.model.rasters import PIECE_BYTES, Uncompressed, raw_bytes
from wavedenoise.io.registry import CALIBRATION_ITEM, SCALE_ITEM
from wavedenoise.io.sidecars import read_sidecar, sidecars_of

TYPE_CODES = {
    "uint8": 1, "int16": 2, "uint16": 12, "int32": 3, "uint32": 13, "int64": 14, "uint64": 15,
    "float32": 4, "float64": 5,
}  # fmt: skip
HOLDS = Holds(dtypes=tuple(TYPE_CODES), alpha=True, pages="any")
_PLAIN_HEADER = b"ENVI\nfile type = ENVI Standard\ninterleave = bsq\nbyte order = 0\n"
_OF_STORED_VALUES = "data gain values", "data offset values", "default stretch", "z plot range"
_OF_EACH_BAND = "wavelength", "fwhm", "bbl", "default bands"
_OF_STORED_BYTES = "file compression", "major frame offsets", "minor frame offsets"


@dataclass(frozen=True, slots=True)
class EnviDetails:
    header: bytes
    header_name: str
    interleave: str = "bsq"
    order: Literal["<", ">"] = "<"


def read(file: ByteFile, path: Path) -> Contents:
    if (header := envi_header(path)) is None:
        return _without_header(file, path)
    contents = datasets.read(file, path, "envi")
    dataset: Any = contents.details
    fields, frame = {key.lower(): value for key, value in dataset.tags(ns="ENVI").items()}, contents.frames[0]
    if fields.get("file_compression", "0") == "0":
        # GDAL reads zeros beyond the end.
        file.check_holds(int(fields.get("header_offset", 0)), frame.nbytes)
    order: Literal["<", ">"] = ">" if fields.get("byte_order") == "1" else "<"
    details = EnviDetails(read_sidecar(header), header.name, fields.get("interleave", "bsq").lower(), order)
    # A header names every band, if only by its number.
    names = {sample: name for sample, name in frame.band_names.items() if name != f"Band {sample + 1}"}
    frame = replace(frame, band_names=names, georeferencing=None)
    text = {key: value for key, value in contents.metadata.text.items() if not key.startswith("Band_")}
    text |= {item: fields[item.lower()] for item in (SCALE_ITEM, CALIBRATION_ITEM) if item.lower() in fields}
    metadata = replace(contents.metadata, text=text)
    return replace(contents, frames=(frame,), metadata=metadata, details=details, sidecars=sidecars_of(path))


def _without_header(file: ByteFile, path: Path) -> Contents:
    """Read a matrix element by the size in `config.txt`, which is all that PolSARpro itself needs."""
    config = read_sidecar(path.with_name(POLSARPRO_CONFIG))
    if not (size := re.search(rb"Nrow\s+(\d+)[\s-]+Ncol\s+(\d+)", config)):
        raise InputError(f"it has no ENVI header, and {POLSARPRO_CONFIG} does not give its size")
    stored = np.dtype("<c8" if path.name.lower().startswith("s") else "<f4")
    frame = Frame(Uncompressed.contiguous(file, 0, (1, int(size[1]), int(size[2])), stored))
    if frame.nbytes != file.size:
        raise InputError(f"it is not of the size that {POLSARPRO_CONFIG} gives")
    return Contents(
        (frame,),
        details=EnviDetails(_PLAIN_HEADER, f"{path.name}.hdr"),
        memory=PIECE_BYTES,
        sidecars=sidecars_of(path),
    )


def check_type(dtype: np.dtype[Any]) -> None:
    if dtype.name not in TYPE_CODES:
        raise InputError(f"ENVI cannot hold {dtype}: use --format tiff")


class Encoder(RowEncoder):
    def __init__(self, output: Output) -> None:
        super().__init__(output)
        details = output.details(EnviDetails)
        assert details is not None
        self._interleave, self._stored = details.interleave, self.page.type.dtype.newbyteorder(details.order)
        self._done = dict.fromkeys(self.page.samples, 0)

    def write(self, page: Page, sample: int, rows: Array) -> None:
        if self._interleave in ("bil", "bip"):
            super().write(page, sample, rows)
            return
        self.output.file.seek(
            (page.samples.index(sample) * page.frame.rows + self._done[sample]) * rows[0].nbytes
        )
        self.output.file.write(raw_bytes(rows.astype(self._stored, copy=False)))
        self._done[sample] += len(rows)

    def encode(self, pixels: Array) -> None:
        pixels = pixels.swapaxes(1, 2) if self._interleave == "bil" else pixels
        self.output.file.write(raw_bytes(pixels.astype(self._stored, copy=False)))


class _EnviHeader:
    def __init__(self, data: bytes) -> None:
        self.text = data.decode(errors="surrogateescape").rstrip() + "\n"

    def numbers(self, key: str) -> list[str]:
        found = self._find(key)
        return found[1].strip("{} \t").split(",") if found else []

    def set(self, key: str, value: object) -> None:
        """Set a field, or remove it if the value is None."""
        value = f"{{{','.join(value)}}}" if isinstance(value, list) else value
        line, found = "" if value is None else f"{key} = {value}\n", self._find(key)
        start, end = found.span() if found else (len(self.text),) * 2
        self.text = self.text[:start] + line + self.text[end:]

    def _find(self, key: str) -> re.Match[str] | None:
        return re.search(rf"(?im)^[ \t]*{key}[ \t]*=[ \t]*(\{{[^}}]*\}}|[^\r\n]*)[^\n]*\n", self.text)


def header_path(image: Image, target: Path) -> Path:
    assert isinstance(image.details, EnviDetails)
    name = image.details.header_name
    return target.with_name((target.name if name[:-4] == image.path.name else target.stem) + name[-4:])


def output_header(image: Image, page: Page) -> bytes:
    """Make an output's header. The input's is edited as text, so that all else in it stays as it was."""
    assert isinstance(image.details, EnviDetails)
    header, frame, nodata = _EnviHeader(image.details.header), page.frame, page.type.nodata
    fields: dict[str, object] = {"samples": frame.columns, "lines": frame.rows, "bands": len(page.samples)}
    fields |= {"header offset": 0, "data type": TYPE_CODES[page.type.dtype.name]} | dict.fromkeys(
        _OF_STORED_BYTES
    )
    if nodata is not None and (page.items or header.numbers("data ignore value")):
        fields["data ignore value"] = gdal.format_nodata(nodata).decode()
    if page.is_derived:
        names = [page.band_names.get(sample, f"Band {n}") for n, sample in enumerate(page.samples, 1)]
        fields |= dict.fromkeys(_OF_STORED_VALUES) | {"band names": [re.sub("[,{}]", " ", n) for n in names]}
        if header.numbers("bands") != [str(len(page.samples))]:
            fields |= dict.fromkeys(_OF_EACH_BAND)
    fields |= {key.lower().replace("_", " "): value for key, value in page.items.items()}
    for key, value in fields.items():
        header.set(key, value)
    _move(header, image, page)
    return header.text.encode(errors="surrogateescape")


def _move(header: _EnviHeader, image: Image, page: Page) -> None:
    if (part := page.frame.part) is None:
        return

    def shift(key: str, by: dict[int, int], period: int = 1000) -> None:
        if numbers := header.numbers(key):
            moved = (
                repr(float(n) - by[at % period]) if at % period in by else n for at, n in enumerate(numbers)
            )
            header.set(key, list(moved))

    shift("geo points", {0: part.left, 1: part.top}, 4)
    shift("rpc info", {0: part.top, 1: part.left})
    for key, step in (("x start", part.left), ("y start", part.top)):
        if start := header.numbers(key):
            header.set(key, round(float(start[0])) + step)
    if (place := header.numbers("map info")) and image.georeferencing and image.georeferencing.transform:
        _, _, x, _, _, y = image.georeferencing.transform
        header.set("map info", [place[0], "1", "1", repr(x), repr(y), *place[5:]])

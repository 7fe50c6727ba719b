"""MRC volumes and image stacks. mrcfile reads the header; the planes are read and written one by one."""

from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path, PurePath
from typing import Any, Literal

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from wavedenoise.array_types import Array
from wavedenoise.errors import PassedOverError
from wavedenoise.io.bytes import limits
from wavedenoise.io.bytes.storage import ByteFile
from wavedenoise.io.model.image import Contents, Frame, Metadata
from wavedenoise.io.model.position import Sampling
from wavedenoise.io.model.protocol import Holds, Output, Page
from wavedenoise.io.model.rasters import PIECE_BYTES, Uncompressed, raw_bytes


def _refusal(page: Page) -> str | None:
    return "colour, or several bands on a page" if len(page.samples) > 1 or page.colour != "grey" else None


HOLDS = Holds(
    dtypes=("uint8", "int8", "int16", "uint16", "float16", "float32"),
    pages="alike",
    metadata=("sampling",),
    refusal=_refusal,
)

_UNREAD_MODES = {
    3: "a Fourier transform, not a picture",
    4: "a Fourier transform, not a picture",
    16: "a colour MRC is not supported: convert it to TIFF, as with IMOD's mrc2tif",
    101: "a 4-bit MRC is not supported: convert it to bytes, as with IMOD's newstack -mode 0",
}
_IMAGE_STACK, _VOLUME, _FIRST_VOLUME_STACK = 0, 1, 401
"""Space groups."""
_IMOD_STAMP, _IMOD_OFFSET, _SIGNED_BYTES = 1146047817, 152, 1
_ANGSTROMS = 1e4
"""The ångströms in a micrometre."""
_VERSION = 20141

_Order = Literal["<", ">"]


@dataclass(frozen=True, slots=True)
class _MrcDetails:
    header: bytes
    order: _Order


def _fields(header: bytes, order: _Order) -> Any:
    return np.frombuffer(bytearray(header), HEADER_DTYPE.newbyteorder(order)).view(np.recarray)[0]


def read(file: ByteFile, path: Path) -> Contents:
    raw = file.read(0, HEADER_DTYPE.itemsize)
    order = _byte_order(raw)
    header = _fields(raw, order)
    if reason := _UNREAD_MODES.get(int(header.mode)):
        raise PassedOverError(reason)
    stored = utils.dtype_from_mode(header.mode).newbyteorder(order)
    stored = np.dtype(np.uint8) if _has_unsigned_bytes(raw, order) else stored
    count, rows, columns, extended = int(header.nz), int(header.ny), int(header.nx), int(header.nsymbt)
    limits.check_shape(min(count, 1), rows, columns)
    limits.check_count("pages", count, limits.MAX_PAGES)
    limits.check_count("bytes of extended header", extended & 0xFFFFFFFF, limits.MAX_METADATA_BYTES)
    start, step = len(raw) + extended, rows * columns * stored.itemsize
    file.check_holds(start, count * step)
    sampling = Sampling(_axes(header), _voxel(header))
    frames = tuple(
        Frame(
            Uncompressed.contiguous(file, start + index * step, (1, rows, columns), stored),
            index=index,
            name=name,
            # Not every program marks a volume as one.
            position=replace(position, is_guess=bool(header.ispg == _IMAGE_STACK and count > 1)),
        )
        for index, (name, position) in enumerate(sampling.planes())
    )
    metadata = Metadata(
        sampling=sampling,
        native=("the MRC header",),
        dropped=("what follows its last plane",) if file.size > start + count * step else (),
    )
    return Contents(frames, metadata, _MrcDetails(raw, order), memory=4 * PIECE_BYTES)


def _byte_order(raw: bytes) -> _Order:
    """Find the byte order in which the header's sizes are small. Many programs stamp the wrong one."""
    little, big = (np.frombuffer(raw, f"{order}u4", 19)[[3, 16, 2, 0]].tolist() for order in "<>")
    return "<" if little <= big else ">"


def _has_unsigned_bytes(raw: bytes, order: _Order) -> bool:
    """Tell whether bytes are unsigned, against the standard. IMOD flags it; older files show it by range."""
    header, (stamp, flags) = _fields(raw, order), np.frombuffer(raw, f"{order}i4", 2, _IMOD_OFFSET)
    is_unsigned = not flags & _SIGNED_BYTES if stamp == _IMOD_STAMP else 0 <= header.dmin < 128 <= header.dmax
    return bool(header.mode == 0 and is_unsigned)


def _axes(header: Any) -> tuple[tuple[str, int], ...]:
    count, depth = int(header.nz), int(header.mz)
    if header.ispg >= _FIRST_VOLUME_STACK and depth > 0 and count % depth == 0:
        return ("t", count // depth), ("z", depth)
    return (("t" if header.ispg == _IMAGE_STACK else "z", count),)


def _cell_axes(header: Any) -> list[str]:
    """Return the cell's axes along which the columns, the rows and the planes count."""
    numbers = [int(header.mapc), int(header.mapr), int(header.maps)]
    return ["xyz"[number - 1] for number in numbers] if sorted(numbers) == [1, 2, 3] else [*"xyz"]


def _voxel(header: Any) -> tuple[float, float, float]:
    sizes = (float(header.cella[axis]) / max(1, int(header[f"m{axis}"])) for axis in _cell_axes(header))
    x, y, z = (float(f"{size / _ANGSTROMS:.7g}") if isfinite(size) and size > 0 else 0 for size in sizes)
    return x, y, z


class Encoder:
    def __init__(self, output: Output) -> None:
        self._file, details, page = output.file, output.details(_MrcDetails), output.pages[0]
        order: _Order = details.order if details else "<"
        dtype = page.type.dtype
        self._header = header = _fields(details.header if details else bytes(HEADER_DTYPE.itemsize), order)
        if details is None:
            _describe(header, output)
        if dtype != page.frame.dtype or details is None:
            header.mode = utils.mode_from_dtype(dtype)
            dtype = utils.dtype_from_mode(header.mode)
            # Such a flag would make signed bytes unsigned.
            if details and dtype == np.int8:
                self._header = header = _fields(_without_imod_stamp(header.tobytes()), order)
        if details and (part := page.frame.part):
            _move(header, part.left, part.top)
        header.nx, header.ny = page.frame.columns, page.frame.rows
        self._stored = dtype.newbyteorder(order)
        self._file.write(header.tobytes())
        self._file.write(
            output.image.file.read(HEADER_DTYPE.itemsize, int(header.nsymbt)) if details else b""
        )
        self._count, self._mean, self._squares, self._range = 0, 0.0, 0.0, (np.inf, -np.inf)

    def write(self, page: Page, sample: int, rows: Array) -> None:
        self._file.write(raw_bytes(rows.astype(self._stored, copy=False)))
        values = rows[np.isfinite(rows)].astype(np.float64)
        if values.size:
            # Chan's update, which keeps its precision when the mean is far above the deviation.
            total, shift = self._count + values.size, values.mean() - self._mean
            self._squares += values.size * (values.var() + shift**2 * self._count / total)
            self._count, self._mean = total, self._mean + shift * values.size / total
            self._range = min(self._range[0], values.min()), max(self._range[1], values.max())

    def finish(self, record: bytes | None) -> None:
        header = self._header
        if self._count:
            header.dmin, header.dmax = self._range
            header.dmean, header.rms = self._mean, np.sqrt(self._squares / self._count)
        self._file.seek(0)
        self._file.write(header.tobytes())


def _without_imod_stamp(raw: bytes) -> bytes:
    is_stamped = raw[_IMOD_OFFSET : _IMOD_OFFSET + 4] in (b"IMOD", b"DOMI")
    return raw[:_IMOD_OFFSET] + bytes(8) + raw[_IMOD_OFFSET + 8 :] if is_stamped else raw


def _describe(header: Any, output: Output) -> None:
    """Fill in the header for planes that come from another format."""
    frame, count = output.pages[0].frame, len(output.pages)
    is_volume = all(page.frame.position.depth == index for index, page in enumerate(output.pages))
    is_volume &= PurePath(output.name).suffix.lower() != ".mrcs"
    header.map, header.nversion = b"MAP ", _VERSION
    header.machst = utils.machine_stamp_from_byte_order("<")
    header.nz, header.ispg = count, _VOLUME if is_volume else _IMAGE_STACK
    header.mx, header.my, header.mz = sizes = frame.columns, frame.rows, count if is_volume else 1
    header.mapc, header.mapr, header.maps = 1, 2, 3
    voxel = (output.metadata.sampling or Sampling()).voxel
    header.cella = tuple(_ANGSTROMS * step * size for step, size in zip(voxel, sizes, strict=True))
    header.cellb = 90, 90, 90


def _move(header: Any, left: int, top: int) -> None:
    """Shift the origin for a cropped picture. Programs go by the first indices if there is no origin."""
    if not any(header.origin.tolist()):
        header.nxstart, header.nystart = header.nxstart + left, header.nystart + top
        return
    for axis, size, shift in zip(_cell_axes(header), _voxel(header), (left, top), strict=False):
        header.origin[axis] += _ANGSTROMS * size * shift

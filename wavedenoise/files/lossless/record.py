"""What a lossless TIFF carries besides its pixels: a zip of one JSON header and two members a strip of rows.

`LAYER/STRIP.usable` has a bit for each pixel that was denoised, and is absent if all were.
`LAYER/STRIP.corrections` has a bit for each sample that is stored outright, then those samples, if any.
The fields of `Header` and of all that it holds are the format: a change to them needs a new version.
"""

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import numpy as np
from pydantic import TypeAdapter

from wavedenoise.array_types import Array, Mask
from wavedenoise.errors import InputError
from wavedenoise.io.bytes.limits import MAX_METADATA_BYTES
from wavedenoise.io.model.image import Frame, Image
from wavedenoise.plans.lossless.mapping import ReversibleMapping
from wavedenoise.window import Window

FORMAT_VERSION = 1
TILE_COLUMNS = 1024
"""Writing and restoring cut a strip alike, so that on one machine they round alike."""
_FORMAT = "wavedenoise-lossless"
_HEADER = "header.json"
_ROWS = 256


@dataclass(frozen=True)
class StoredLayer:
    samples: tuple[int, ...]
    mapping: ReversibleMapping
    stripe_rows: int
    original_digest: str
    denoised_digest: str

    def __post_init__(self) -> None:
        if self.stripe_rows < self.mapping.basis.halo or len(self.samples) != len(self.mapping.channels):
            raise ValueError("a layer does not fit its mapping")


@dataclass(frozen=True)
class StoredFrame:
    """A frame of the original."""

    shape: tuple[int, int, int]
    dtype: str
    nodata: float | None
    peak: int | None
    layers: tuple[StoredLayer, ...]
    untouched_digest: str
    """The digest of the samples that are in no layer, such as alpha."""


@dataclass(frozen=True)
class Header:
    format: str
    """The original's format."""
    suffix: str
    frames: tuple[StoredFrame, ...]
    location: tuple[float, ...]
    """The numbers of the georeferencing."""
    array_shape: tuple[int, ...] | None = None
    """The shape of the original, if it was a NumPy file."""
    byte_order: str = "="


class Digest:
    """SHA-256 of (samples, rows, columns) values, row by row, however they are cut into strips."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, strip: Array) -> None:
        self._hash.update(np.ascontiguousarray(strip.transpose(1, 0, 2), strip.dtype.newbyteorder("<")).data)

    def __str__(self) -> str:
        return self._hash.hexdigest()


class RecordWriter:
    """Builds a record. Layers are numbered through the whole file, and strips from the top of each."""

    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self._archive = zipfile.ZipFile(self._buffer, "w")
        self.samples = self.stored_outright = 0

    def add(self, layer: int, strip: int, usable: Mask, corrected: Mask, original: Array) -> None:
        self.samples += corrected.size
        self.stored_outright += int(np.count_nonzero(corrected & usable))
        if not usable.all():
            self._write(f"{layer}/{strip}.usable", np.packbits(usable).tobytes())
        if corrected.any():
            samples = original[corrected].astype(original.dtype.newbyteorder("<"))
            self._write(f"{layer}/{strip}.corrections", np.packbits(corrected).tobytes() + samples.tobytes())

    def finish(self, header: Header) -> bytes:
        fields = {"kind": _FORMAT, "format_version": FORMAT_VERSION, "header": asdict(header)}
        self._write(_HEADER, json.dumps(fields).encode())
        self._archive.close()
        return self._buffer.getvalue()

    def _write(self, name: str, content: bytes) -> None:
        self._archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        if self._buffer.tell() > MAX_METADATA_BYTES // 2:
            raise InputError(
                f"undoing it would take over {MAX_METADATA_BYTES >> 21} MB of masks and corrections"
            )


class Record:
    """A record that is read back."""

    def __init__(self, content: bytes | None) -> None:
        if content is None:
            raise InputError(
                "it holds no restoration record: not an output of `-c lossless`, or saved again since"
            )
        with _reading():
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            fields = json.loads(self._read(_HEADER, MAX_METADATA_BYTES))
            if fields["kind"] != _FORMAT or fields["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"its record has format version {fields['format_version']}: upgrade wavedenoise"
                )
            self.header = TypeAdapter(Header).validate_python(fields["header"])

    def usable(self, layer: int, strip: int, shape: tuple[int, int]) -> Mask:
        """Return the pixels of a strip that were denoised."""
        with _reading():
            content = self._read(f"{layer}/{strip}.usable", math.prod(shape))
            return _unpacked(content, shape) if content else np.ones(shape, bool)

    def correct(self, layer: int, strip: int, values: Array) -> None:
        """Put the samples that are stored outright into a strip."""
        with _reading():
            if content := self._read(f"{layer}/{strip}.corrections", values.nbytes + values.size):
                samples = np.frombuffer(content, values.dtype.newbyteorder("<"), offset=-(-values.size // 8))
                values[_unpacked(content, values.shape)] = samples

    def _read(self, name: str, most: int) -> bytes:
        if name not in self._archive.NameToInfo:
            return b""
        with self._archive.open(name) as member:
            content = member.read(most + 1)
        if len(content) > most:
            raise ValueError(f"{name} is too long")
        return content


def _unpacked(content: bytes, shape: tuple[int, ...]) -> Mask:
    return np.unpackbits(np.frombuffer(content, np.uint8), count=math.prod(shape)).reshape(shape).view(bool)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        cause = str(error).partition("\n")[0] or "it ends early"
        raise InputError(f"its restoration record is damaged: {cause}") from error


def location(image: Image) -> tuple[float, ...]:
    """Return the numbers that place the picture on the ground, if the file itself holds any."""
    found = image.metadata.georeferencing
    return (*(found.transform or ()), *found.control_points) if found else ()


def untouched_digest(frame: Frame, layers: Iterable[Sequence[int]]) -> str:
    """Digest the samples that are in no layer, in a way that converting them to floats does not change."""
    samples = sorted(set(range(frame.samples)).difference(*layers))
    return "" if frame.passed_over or not samples else _digest(frame, samples, np.dtype(np.float64))


def check_unedited(image: Image, header: Header) -> None:
    """Raise InputError unless a lossless TIFF is still as its header describes it."""
    if [frame.raster.shape for frame in image.frames] != [frame.shape for frame in header.frames]:
        raise _edited("its size or its pages")
    now = location(image)
    if len(now) != len(header.location) or not np.allclose(now, header.location, 1e-12, 0, equal_nan=True):
        raise _edited("its georeferencing")
    for frame, stored in zip(image.frames, header.frames, strict=True):
        if any(
            _digest(frame, layer.samples, frame.dtype) != layer.denoised_digest for layer in stored.layers
        ):
            raise _edited("its pixels")
        if untouched_digest(frame, (layer.samples for layer in stored.layers)) != stored.untouched_digest:
            raise _edited("its alpha or extra bands")


def _digest(frame: Frame, samples: Sequence[int], dtype: np.dtype[np.generic]) -> str:
    digest = Digest()
    for window in Window.whole(frame.raster.shape).tiles(_ROWS, frame.columns):
        digest.add(frame.raster.read(window, samples).astype(dtype, copy=False))
    return str(digest)


def _edited(what: str) -> InputError:
    return InputError(f"it was edited after it was denoised ({what} changed), so it cannot be restored")

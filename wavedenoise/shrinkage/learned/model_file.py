"""Trained models on disk: a NumPy .npz of plain arrays and one JSON header. Nothing in it can run."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from wavedenoise.array_types import Array
from wavedenoise.errors import ConfigError

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "models"
_MAX_BYTES = 256 * 2**20
_HEADER = "header.json"
_UNREADABLE = OSError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile, zlib.error
_Model = TypeVar("_Model")


@dataclass(frozen=True)
class ModelFile:
    path: Path
    settings: dict[str, Any]
    arrays: dict[str, Array]
    digest: str


def encode_model(kind: str, settings: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    """Return the content of a model file. The same model always gives the same bytes."""
    header = {"format": "wavedenoise-model", "format_version": FORMAT_VERSION, "kind": kind}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({**header, "settings": dict(settings)}))
        for name, array in arrays.items():
            member = io.BytesIO()
            np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def locate_model(model: str, kind: str) -> Path:
    """Find the file for a shipped name (`grey` for `cascade-grey.npz`) or a path."""
    shipped = {path.stem.removeprefix(f"{kind}-"): path for path in sorted(SHIPPED.glob(f"{kind}-*.npz"))}
    path = shipped.get(model, Path(model))
    if not path.is_file():
        raise ConfigError(f"model {model!r} is neither a file nor a shipped {kind} ({', '.join(shipped)})")
    return path


def shipped_digest(kind: str) -> str:
    """Return a digest of all the shipped models of that kind."""
    return hashlib.sha256(
        b"".join(path.read_bytes() for path in sorted(SHIPPED.glob(f"{kind}-*.npz")))
    ).hexdigest()


def read_model(path: Path, kind: str) -> ModelFile:
    """Read a model file of that kind, or raise a ConfigError that says what is wrong with it."""
    with checking_model(path, kind), zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise ValueError(f"it unpacks to more than {_MAX_BYTES >> 20} MB")
        settings = _checked_settings(archive, kind)
        names = [name for name in archive.namelist() if name != _HEADER]
        arrays = {name.removesuffix(".npy"): _checked_array(archive.read(name)) for name in names}
        return ModelFile(path, settings, arrays, hashlib.sha256(path.read_bytes()).hexdigest())


def load_model(model: str, kind: str, build: Callable[[ModelFile], _Model]) -> _Model:
    """Read a model by shipped name or path, and check it with `build`. It is kept until its file changes."""
    path = locate_model(model, kind)
    return cast(_Model, _built(path.resolve(), path.stat().st_mtime_ns, kind, build))


@lru_cache(maxsize=12)
def _built(path: Path, _modified: int, kind: str, build: Callable[[ModelFile], object]) -> object:
    file = read_model(path, kind)
    with checking_model(path, kind):
        return build(file)


@contextmanager
def checking_model(path: Path, kind: str) -> Iterator[None]:
    """Turn a failure to read or to check a model into a ConfigError that names its file."""
    try:
        yield
    except (KeyError, TypeError, ValueError, *_UNREADABLE) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ConfigError(f"{path} is not a usable {kind} model: {cause}") from error


def _checked_settings(archive: zipfile.ZipFile, kind: str) -> dict[str, Any]:
    header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
    if not isinstance(header, dict) or header.get("format") != "wavedenoise-model":
        raise ValueError("it was not written by `wavedenoise train`")
    if header.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"its format version is {header.get('format_version')}; upgrade wavedenoise")
    if header.get("kind") != kind:
        raise ValueError(f"it holds a {header.get('kind')} model")
    settings = header.get("settings")
    if not isinstance(settings, dict):
        raise ValueError("its header has no settings")
    return settings


def _checked_array(content: bytes) -> Array:
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "fiu" or math.prod(shape) * dtype.itemsize > len(content):
        raise ValueError("it holds something other than whole arrays of numbers")
    array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    if not np.isfinite(array).all():
        raise ValueError("it holds NaN or infinite weights")
    return np.asarray(array)

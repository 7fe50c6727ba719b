"""Keeps compiled kernels between runs.

Numba's own cache notices only edits to a kernel's own file, so after an upgrade it could run the old code of
a step or a constant from another. This one is keyed on the version and on all of the package's sources. It
uses private parts of Numba, whose versions `pyproject.toml` therefore bounds.
"""

import hashlib
import inspect
import os
import pickle
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from wavedenoise.errors import WavedenoiseError
from wavedenoise.version import __version__

_PACKAGE = Path(__file__).parents[1]

_unsaved: list[str] = []
"""The kernels that this process has compiled and could not keep."""


class KernelCache:
    """Stores one kernel, in a file for each signature and processor. A fault costs only a compilation."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        for folder in folders():
            with suppress(Exception):
                content = (folder / self._name(signature, context.codegen())).read_bytes()
                # Machine code needs only the runtime. Loading the compiler takes a third of a short run.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        _unsaved.append(self._function.__qualname__)
        with suppress(Exception):
            if not compiled.library.has_dynamic_globals and (folder := writable_folder()):
                part = folder / f"{os.urandom(8).hex()}.part"
                try:
                    part.write_bytes(dumps(compiled._reduce()))
                    part.replace(folder / self._name(signature, compiled.codegen))
                    _unsaved.pop()
                finally:
                    part.unlink(missing_ok=True)

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        source = Path(inspect.getfile(function)).read_bytes()
        versions = numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple()
        return f"{_digest(repr((function.__qualname__, str(signature), versions)).encode() + source)}.nbc"


@cache
def sources_key() -> str:
    """Return the version and a digest of the package's sources."""
    return f"{__version__}-{_digest(b''.join(map(Path.read_bytes, sorted(_PACKAGE.rglob('*.py')))))}"


def folders() -> Iterator[Path]:
    """Yield the folders to read from: the install's own, then those for a user who cannot write to it."""
    own = Path("wavedenoise", _digest(os.fsencode(_PACKAGE)), sources_key())
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / own
    else:
        yield _PACKAGE / "kernels" / "__pycache__" / "compiled" / sources_key()
    with suppress(RuntimeError):  # There is no home folder, as under cron.
        yield Path(os.getenv("XDG_CACHE_HOME") or os.getenv("LOCALAPPDATA") or Path.home() / ".cache") / own
    if private := _private_folder():
        yield private / own


@cache
def writable_folder() -> Path | None:
    """Return the first folder that can be written to, and remove the kernels of other sources beside it."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (probe := folder / f"{os.urandom(8).hex()}.part").touch()
            probe.unlink()
            for outdated in set(folder.parent.iterdir()) - {folder}:
                shutil.rmtree(outdated, ignore_errors=True)
            return folder
    return None


def share_compiled() -> tuple[Path, bool]:
    """Return the kernels' folder, and whether other users look there. If they do, let them all read it."""
    if (folder := writable_folder()) is None or _unsaved:
        raise WavedenoiseError(
            f"the kernels cannot be saved in {folder or next(folders())}: set NUMBA_CACHE_DIR"
        )
    if folder != next(folders()):
        return folder, False
    for path in (*folder.parents[:2], folder, *folder.rglob("*")):
        with suppress(OSError):
            path.chmod(path.stat().st_mode | (0o555 if path.is_dir() else 0o444))
    return folder, True


def _private_folder() -> Path | None:
    """Return a temporary folder that no other user can write to, since the cache holds machine code."""
    if sys.platform == "win32":
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"wavedenoise-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022
    return folder if private else None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]

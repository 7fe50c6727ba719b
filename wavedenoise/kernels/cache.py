"""Where compiled kernels are kept between runs.

Numba's own cache notices only edits to a kernel's own file, so after an upgrade it could run the old code of
a step or a constant from another. This one is keyed on the release and on every source that kernels import.
"""

import hashlib
import inspect
import os
import pickle
import pkgutil
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from wavedenoise.errors import WavedenoiseError
from wavedenoise.version import __version__

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from wavedenoise([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_PRIVATE_PARTS = (
    "numba.core.ccallback:CFunc.compile",
    "numba.core.codegen:JITCPUCodegen.magic_tuple",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.runtime:rtsys.initialize",
    "numba.core.serialize:dumps",
)

_unsaved: list[str] = []
"""The kernels that this process has compiled and could not keep."""


class KernelCache:
    """One file for each signature and processor. A fault in it costs a compilation, and never the run."""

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
def can_replace_numba_cache() -> bool:
    """`KernelCache` loads much faster than Numba's own, but needs parts of Numba that are not public."""
    try:
        for name in _PRIVATE_PARTS:
            pkgutil.resolve_name(name)
        return hasattr(numba.njit(lambda: None)._cache, "load_overload")
    except (ImportError, AttributeError):
        return False


@contextmanager
def numba_cache() -> Iterator[bool]:
    """What is declared meanwhile is cached by Numba, in the folder of these sources, if there is one."""
    folder, before = writable_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or before)
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = before


@cache
def sources_key() -> str:
    """The release, and a digest of the modules that declare kernels and of all that those import."""
    sources = {
        ".".join(path.relative_to(_PACKAGE).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path.read_bytes()
        for path in _PACKAGE.rglob("*.py")
    }
    ahead = [name for name, source in sources.items() if b"from wavedenoise.kernels" in source]
    used: set[str] = set()
    while ahead:
        if (name := ahead.pop()) in sources and name not in used:
            used.add(name)
            for module, names in _IMPORT.findall(sources[name]):
                members = (b"%s.%s" % (module, each) for each in re.findall(rb"\w+", names))
                ahead += [each.decode().lstrip(".") for each in (module, *members)]
    return f"{__version__}-{_digest(b''.join(sources[name] for name in sorted(used)))}"


def folders() -> Iterator[Path]:
    """All are read, so a user who cannot write to the install still uses what was compiled into it."""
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
    """The first that can be written to. What other releases left beside it is removed."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (probe := folder / f"{os.urandom(8).hex()}.part").touch()
            probe.unlink()
            _remove_outdated(folder)
            return folder
    return None


def share_compiled() -> tuple[Path, bool]:
    """Where the kernels are, and whether other users find them there. If so, all may now read them."""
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


def _remove_outdated(current: Path) -> None:
    for other in current.parent.iterdir():
        if other != current:
            shutil.rmtree(other, ignore_errors=True)
    # Release 0.1.0 used Numba's cache, which has a folder for each folder of sources.
    for sources in {path.parent for path in _PACKAGE.rglob("*.py")}:
        places = [sources / "__pycache__"]
        if numba.config.CACHE_DIR:
            name = f"{sources.name}_{hashlib.sha1(os.fsencode(sources)).hexdigest()}"
            places.append(Path(numba.config.CACHE_DIR, name))
        for path in (path for place in places for path in place.glob("*.nb[ic]")):
            with suppress(OSError):
                path.unlink()


def _private_folder() -> Path | None:
    """A temporary folder that no other user can write to, since the cache holds machine code."""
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

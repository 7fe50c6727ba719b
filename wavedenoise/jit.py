"""How hot loops are compiled."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but "no NaN" and "no inf": kernels do meet those.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and cache the result wherever a folder can be written."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = _cache_for(function)
    return cast(Function, dispatcher)


def callback(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """Compile now, to be called by its `address`, with the same cache."""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
    compiled._cache = _cache_for(function)
    compiled.compile()
    return compiled


def inlined(function: Function) -> Function:
    """A scalar formula for use inside kernels."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def kernel_step(function: Function) -> Function:
    """A part of a kernel that allocates nothing, compiled once for each set of argument types.

    It has no Python entry point and counts no references, which halves the time to compile. Floating-point
    operations keep their order.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    # An overload, unlike a dispatcher, is not compiled again for each literal integer that it is given.
    return cast(Function, register_jitable(**options)(function))


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A full disk, or a file that a power cut left short, costs a compilation and not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Machine code needs only the runtime. The base class would load the whole compiler, which takes
            # a third of a short run.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            # The index is written first, and may now point at an older version's code.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def _cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _ForgivingCache(function)
    except RuntimeError:
        # A read-only install and no home folder, as under cron.
        folder = _private_cache_folder()
        if folder is None or str(folder) == numba.config.CACHE_DIR:
            return NullCache()
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(folder)
        return _cache_for(function)


def _private_cache_folder() -> Path | None:
    """A temporary folder that no other user can write to, since the cache holds machine code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"wavedenoise-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022
    return folder if private else None

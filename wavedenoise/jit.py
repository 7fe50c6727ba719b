"""How hot loops are compiled."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but "no NaN" and "no inf": kernels do meet those.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and cache the result wherever a folder can be written."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # A read-only install and no home folder, as under cron.
        folder = _private_cache_folder()
        if folder is None or str(folder) == numba.config.CACHE_DIR:
            return cast(Function, numba.njit(**_OPTIONS)(function))
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(folder)
        return kernel(function)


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

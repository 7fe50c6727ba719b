"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from wavedenoise.kernels import check_compiler_is_on
from wavedenoise.kernels.cache import KernelCache, can_replace_numba_cache, numba_cache

check_compiler_is_on()

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but "no NaN" and "no inf": kernels do meet those.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
_STEP_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and cache the result wherever a folder can be written."""
    if not can_replace_numba_cache():
        with numba_cache() as is_writable:
            return cast(Function, numba.njit(cache=is_writable, **_OPTIONS)(function))
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def callback(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """Compile now, to be called by its `address`, with the same cache."""
    if not can_replace_numba_cache():
        with numba_cache() as is_writable:
            return numba.cfunc(signature, cache=is_writable, **options)(function)
    from numba.core.ccallback import CFunc

    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
    compiled._cache = KernelCache(function)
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
    # An overload, unlike a dispatcher, is not compiled again for each literal integer that it is given.
    return cast(Function, register_jitable(**_STEP_OPTIONS)(function))


def inlined_step(function: Function) -> Function:
    """A step whose vectors must stay in registers."""
    return cast(Function, register_jitable(forceinline=True, **_STEP_OPTIONS)(function))

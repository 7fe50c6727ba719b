"""The decorators that compile hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.extending import register_jitable

from wavedenoise.kernels import check_compiler_is_on
from wavedenoise.kernels.cache import KernelCache

check_compiler_is_on()

Function = TypeVar("Function", bound=Callable[..., Any])

# These are all the fast-math flags but "no NaN" and "no inf", since kernels do meet those values.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
_STEP_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function on its first call, to run without the GIL, and cache its machine code."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def callback(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """Compile a function now, so that a kernel can call it by its `address`, and cache its machine code."""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
    compiled._cache = KernelCache(function)
    compiled.compile()
    return compiled


def inlined(function: Function) -> Function:
    """Declare a scalar formula that is inlined into kernels."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def kernel_step(function: Function) -> Function:
    """Declare a part of a kernel that allocates nothing. It is compiled once for each set of argument types.

    It has no Python entry point and counts no references, which halves the time to compile. Floating-point
    operations keep their order.
    """
    # An overload, unlike a dispatcher, is not compiled again for each literal integer that it is given.
    return cast(Function, register_jitable(**_STEP_OPTIONS)(function))


def inlined_step(function: Function) -> Function:
    """Declare a step that is always inlined, so that its vectors stay in registers."""
    return cast(Function, register_jitable(forceinline=True, **_STEP_OPTIONS)(function))

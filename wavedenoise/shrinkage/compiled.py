"""A rule's formula compiled into a function on rows, for the fused kernel to call."""

import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from wavedenoise.shrinkage import rules
from wavedenoise.shrinkage.rules import LARGEST_EXPONENT, LEAST_POWER, MOST_POWER, ONE, ZERO
from wavedenoise.transforms.swt_kernel import LANES, ROW_RULE

Formula = Callable[[Any, Any, Any], Any]

_OPTIONS = {"fastmath": True, "error_model": "numpy"}
_LOG2_E = np.float32(np.log2(np.e))
_BIAS = np.float32(127)
_TWO_TO_THE = np.polynomial.Chebyshev.interpolate(np.exp2, 5, (0, 1)).convert(kind=np.polynomial.Polynomial)
_C0, _C1, _C2, _C3, _C4, _C5 = _TWO_TO_THE.coef.astype(np.float32)


@overload(rules.exp, jit_options=_OPTIONS)  # type: ignore[untyped-decorator]
def _vectorisable_exp(x):  # type: ignore[no-untyped-def]
    """A call to the C library would keep the loop scalar. This is good to a few float32 roundings."""

    def exp(x):  # type: ignore[no-untyped-def]
        octaves = min(max(x, -LARGEST_EXPONENT), LARGEST_EXPONENT) * _LOG2_E
        whole = np.floor(octaves)
        part = octaves - whole
        scale = np.int32(np.int32(whole + _BIAS) << 23).view(np.float32)
        return scale * (_C0 + part * (_C1 + part * (_C2 + part * (_C3 + part * (_C4 + part * _C5)))))

    return exp


@cache
def _make_callable_from_kernels(formula: Formula) -> None:
    register_jitable(**_OPTIONS)(formula)


@cache
def row_rule(formula: Formula, window: int) -> Any:
    """A `ROW_RULE`, whose `address` is good for the life of the process.

    Its constants are the inverse square of the threshold (0 leaves the band alone), then the formula's two.
    """
    _make_callable_from_kernels(formula)
    middle = window // 2

    def lose(work: Any, rows: Any, spare: int, target: int, count: int, constants: Any) -> None:
        scale, first, second = constants[0], constants[1], constants[2]
        share = ONE if scale > ZERO else ZERO
        # Read into registers first: a loop that stores might, for all the compiler knows, change them.
        starts = to_fixed_tuple(numba.carray(rows, window), window)
        if window > 1:
            for x in range(count + LANES):
                column = ZERO
                for start in starts:
                    column += work[start + x] * work[start + x]
                work[spare + x] = column
        centre = starts[middle] + middle

        def loss(x: int) -> Any:
            value = work[centre + x]
            energy = value * value
            if window > 1:
                energy = ZERO
                for shift in range(window):
                    energy += work[spare + x + shift]
            power = min(max(energy * scale, LEAST_POWER), MOST_POWER)
            return value * share * (ONE - formula(power, first, second))

        # A formula is one long chain of dependent steps, so two at a time keep the processor busy.
        half = count // 2
        for x in range(half):
            work[target + x], work[target + half + x] = loss(x), loss(half + x)

    # Numba files its cache by this name, and would not notice an edit to a formula in another file.
    code = formula.__code__
    version = zlib.crc32(code.co_code + repr((code.co_consts, code.co_names)).encode())
    lose.__qualname__ = f"{formula.__qualname__}_{window}_{version:08x}"
    try:
        return numba.cfunc(ROW_RULE, cache=True, **_OPTIONS)(lose)
    except RuntimeError:
        # No folder for the cache can be written.
        return numba.cfunc(ROW_RULE, **_OPTIONS)(lose)

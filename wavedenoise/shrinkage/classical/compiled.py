"""Compiles a rule's formula into a function on rows, for the fused kernel to call."""

import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from wavedenoise.kernels.jit import callback
from wavedenoise.shrinkage import rules
from wavedenoise.shrinkage.rules import LARGEST_EXPONENT, LEAST_SIZE, MOST_SIZE, ONE, ZERO
from wavedenoise.transforms.swt_kernel import ROW_RULE, ROW_STEP

# "arcp" is left out, since a true division is a shorter chain of steps than a refined reciprocal.
_OPTIONS = {"fastmath": {"nnan", "ninf", "nsz", "contract", "afn", "reassoc"}, "error_model": "numpy"}
_EXPONENT_BITS = np.int32(0x7F800000)
_FRACTION_BITS = np.int32(0x007FFFFF)
_BITS_OF_ONE = np.int32(0x3F800000)
_TO_BITS = np.float32(2**23 * np.log2(np.exp(1)))
_FIT = np.polynomial.Chebyshev.interpolate(lambda mantissa: np.exp2(mantissa - 1), 4, (1, 2))
_C0, _C1, _C2, _C3, _C4 = _FIT.convert(kind=np.polynomial.Polynomial).coef.astype(np.float32)
_register_once = cache(register_jitable(**_OPTIONS))


@overload(rules.exp, jit_options=_OPTIONS)  # type: ignore[untyped-decorator]
def _vectorisable_exp(x: Any) -> Any:
    """Approximate `exp` to 5 parts in a million. A call to the C library would keep the loop scalar."""

    def exp(x: Any) -> Any:
        # In a float's bits, the whole part of x / ln 2 lands on the exponent and the rest on the mantissa.
        bits = np.int32(min(max(x, -LARGEST_EXPONENT), LARGEST_EXPONENT) * _TO_BITS) + _BITS_OF_ONE
        whole = np.int32(bits & _EXPONENT_BITS).view(np.float32)
        rest = np.int32(bits & _FRACTION_BITS | _BITS_OF_ONE).view(np.float32)
        square = rest * rest
        return whole * ((_C0 + rest * _C1) + square * (_C2 + rest * _C3 + square * _C4))

    return exp


@cache
def row_rule(formula: Callable[[Any, Any, Any], Any], window: int) -> Any:
    """Compile a `ROW_RULE`, whose `address` is valid for the life of the process.

    Its constants are the inverse of the threshold (0 leaves the subband alone), then the formula's two.
    """
    _register_once(formula)
    middle = window // 2

    def write_losses(work: Any, rows: Any, spare: int, target: int, count: int, constants: Any) -> None:
        scale, first, second = constants[0], constants[1], constants[2]
        share = ONE if scale > ZERO else ZERO
        # The offsets are read into registers first, or the compiler would reload them after each store.
        starts = to_fixed_tuple(numba.carray(rows, window), window)
        centre = starts[middle] + middle
        # The work is split in two loops, since the processor overlaps short chains of steps better.
        if window == 1:
            for x in range(count):
                work[spare + x] = min(max(abs(work[centre + x]) * scale, LEAST_SIZE), MOST_SIZE)
        else:
            for x in range(count + ROW_STEP):
                column = ZERO
                for start in starts:
                    column += work[start + x] * work[start + x]
                work[spare + x] = column
        for x in range(count):
            size = work[spare + x]
            if window > 1:
                for shift in range(1, window):
                    size += work[spare + x + shift]
                # Where the formula squares it again, the compiler drops the root.
                size = np.sqrt(
                    min(max(size * (scale * scale), LEAST_SIZE * LEAST_SIZE), MOST_SIZE * MOST_SIZE)
                )
            work[target + x] = work[centre + x] * share * (ONE - formula(size, first, second))

    # The cache goes by this name, which must differ with the window, and with a formula from another package.
    code = formula.__code__
    version = zlib.crc32(code.co_code + repr((code.co_consts, code.co_names)).encode())
    write_losses.__qualname__ = f"{formula.__qualname__}_{window}_{version:08x}"
    return callback(write_losses, ROW_RULE, **_OPTIONS)

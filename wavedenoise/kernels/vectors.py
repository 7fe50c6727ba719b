"""A register of float32 lanes as a Numba type, for kernels that Numba would not vectorise by itself.

Every lane goes through the same instructions, so a result does not depend on where in a tile it falls.
Scalars mix freely with vectors. Nothing is bounds-checked: a column may be -1, or run on into the next row.
"""

import operator
import platform
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model


def _features() -> str:
    """Return the processor's features that Numba compiles for."""
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    with suppress(RuntimeError):  # LLVM cannot tell on every system.
        return str(binding.get_host_cpu_features().flatten()) if config.ENABLE_AVX else ""
    return ""


_FEATURES = _features()
LANES = 16 if "+avx512bw" in _FEATURES else 8 if "+avx2" in _FEATURES else 4
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_HALVES = ir.VectorType(ir.IntType(16), 2 * LANES)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_X86_PAIR_PRODUCTS = {16: "avx512.pmaddw.d.512", 8: "avx2.pmadd.wd", 4: "sse2.pmadd.wd"}
# x86 multiplies and adds a pair at once. ARM's `smlal` keeps a sum for each half, and pairs them at the end.
_SUMS = _WORDS if _IS_X86 else ir.VectorType(ir.IntType(32), 2 * LANES)


class _Vector(types.Type):  # type: ignore[misc]
    pass


class _Products(types.Type):  # type: ignore[misc]
    pass


_VECTOR, _PRODUCTS = _Vector(f"float32x{LANES}"), _Products(f"products{LANES}")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_Products)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SUMS))


def _lanewise(arity: int, emit: Callable[..., Any]) -> Any:
    """Make an operation on `arity` vectors from a function that emits its IR."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = (_spread(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True))
        return builder.bitcast(emit(builder, *operands), _FLOATS)

    typers = {
        1: lambda _context, a: (_VECTOR(a), generate),
        2: lambda _context, a, b: (_VECTOR(a, b), generate),
        3: lambda _context, a, b, c: (_VECTOR(a, b, c), generate),
    }
    return intrinsic(typers[arity])


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _VECTOR:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WORDS([0] * LANES))


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), operands)


def _llvm(name: str, arity: int) -> Any:
    return _lanewise(
        arity, lambda builder, *operands: _call(builder, f"llvm.{name}.v{LANES}f32", _FLOATS, *operands)
    )


def _as_operator(symbol: Any, instruction: str) -> None:
    operation = _lanewise(2, lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol, inline="always")(
        lambda a, b: (lambda a, b: operation(a, b)) if _VECTOR in (a, b) else None
    )


def _pack(builder: Any, low: Any, high: Any) -> Any:
    # Adding 1.5 · 2^23 leaves the nearest integer in the mantissa's low bits.
    low, high = (builder.bitcast(builder.fadd(x, _FLOATS([12582912.0] * LANES)), _WORDS) for x in (low, high))
    return builder.or_(builder.and_(low, _WORDS([0xFFFF] * LANES)), builder.shl(high, _WORDS([16] * LANES)))


def _half(builder: Any, pair: Any, shift: int) -> Any:
    top = builder.shl(builder.bitcast(pair, _WORDS), _WORDS([shift] * LANES))
    return builder.sitofp(builder.ashr(top, _WORDS([16] * LANES)), _FLOATS)


def _on_integers(instruction: str, kind: Any) -> Any:
    return _lanewise(
        2, lambda builder, *pair: getattr(builder, instruction)(*(builder.bitcast(x, kind) for x in pair))
    )


def _at_most(builder: Any, *pair: Any) -> Any:
    size, bound = (builder.bitcast(x, _WORDS) for x in pair)
    return builder.select(builder.icmp_signed("<", size, bound), size, bound)


def _mantissa(builder: Any, value: Any) -> Any:
    fraction = builder.and_(builder.bitcast(value, _WORDS), _WORDS([0x007FFFFF] * LANES))
    return builder.or_(fraction, _WORDS([0x3F800000] * LANES))


def _shuffle(lanes: Iterable[int]) -> Any:
    order = _WORDS(list(lanes))
    return _lanewise(2, lambda builder, a, b: builder.shuffle_vector(a, b, order))


def _no_products(_context: Any) -> Any:
    return _PRODUCTS(), lambda *_: _SUMS(None)


def _add_pair_products(_context: Any, a: Any, b: Any, total: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        halves = [builder.bitcast(x, _HALVES) for x in arguments[:2]]
        if _IS_X86:
            products = _call(builder, f"llvm.x86.{_X86_PAIR_PRODUCTS[LANES]}", _WORDS, *halves)
        else:
            products = builder.mul(*(builder.sext(x, _SUMS) for x in halves))
        return builder.add(arguments[2], products)

    return _PRODUCTS(_VECTOR, _VECTOR, _PRODUCTS), generate


def _sum_of_products(_context: Any, total: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (sums,) = arguments
        if not _IS_X86:
            halves = (_WORDS(list(range(half, 2 * LANES, 2))) for half in range(2))
            sums = builder.add(*(builder.shuffle_vector(sums, sums, half) for half in halves))
        return builder.bitcast(sums, _FLOATS)

    return _VECTOR(_PRODUCTS), generate


_as_operator(operator.add, "fadd")
_as_operator(operator.sub, "fsub")
_as_operator(operator.mul, "fmul")
_as_operator(operator.truediv, "fdiv")
spread = _lanewise(1, lambda _builder, a: a)
multiply_add = _llvm("fmuladd", 3)
magnitude = _llvm("fabs", 1)
root = _llvm("sqrt", 1)
floor = _llvm("floor", 1)
with_sign_of = _llvm("copysign", 2)
lesser = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
greater = _lanewise(2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
at_most = _lanewise(2, _at_most)
"""`lesser`, for a positive bound. It compares integers, which leaves some processors' multipliers free."""
mantissa = _lanewise(1, _mantissa)
"""The mantissa as a float from 1 to 2."""

# Integers travel in the same lanes and arrays, as bit patterns.
integer_value = _lanewise(1, lambda builder, a: builder.sitofp(builder.bitcast(a, _WORDS), _FLOATS))
integer_bits = _lanewise(1, lambda builder, a: builder.fptosi(a, _WORDS))
pack = _lanewise(2, _pack)
"""Two values, each rounded to a 16-bit integer, in one lane."""
low_half = _lanewise(1, lambda builder, pair: _half(builder, pair, 16))
high_half = _lanewise(1, lambda builder, pair: _half(builder, pair, 0))
add_halves, subtract_halves = _on_integers("add", _HALVES), _on_integers("sub", _HALVES)
add_words, subtract_words = _on_integers("add", _WORDS), _on_integers("sub", _WORDS)
no_products = intrinsic(_no_products)
add_pair_products = intrinsic(_add_pair_products)
"""total + a.low · b.low + a.high · b.high, in integers: twice as many products as floats give."""
sum_of_products = intrinsic(_sum_of_products)

# These take lanes from two vectors.
evens, odds = _shuffle(range(0, 2 * LANES, 2)), _shuffle(range(1, 2 * LANES, 2))
zip_low = _shuffle(lane // 2 + lane % 2 * LANES for lane in range(LANES))
zip_high = _shuffle(lane // 2 + lane % 2 * LANES for lane in range(LANES, 2 * LANES))
# The same within each four lanes, which is faster. Rezipping restores the order that unzipping changes.
unzip_evens, unzip_odds = (
    _shuffle(
        four + side + lane + odd for four in range(0, LANES, 4) for side in (0, LANES) for lane in (0, 2)
    )
    for odd in range(2)
)
rezip_low, rezip_high = (
    _shuffle(
        four + half + lane + side for four in range(0, LANES, 4) for lane in range(2) for side in (0, LANES)
    )
    for half in (0, 2)
)


def _on_element(result: Any, emit: Callable[..., Any], *, takes_vector: bool = False) -> Any:
    """Make an operation on (matrix, row, column) from a function that emits its IR for that address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        offset = builder.add(builder.mul(arguments[1], builder.extract_value(array.shape, 1)), arguments[2])
        return emit(context, builder, builder.gep(array.data, [offset]), *arguments[3:])

    def typed(array: Any, *more: Any) -> Any:
        is_matrix = array.layout == "C" and array.ndim == 2 and array.dtype == types.float32
        return (result(array, types.intp, types.intp, *more), generate) if is_matrix else None

    if takes_vector:
        return intrinsic(lambda _context, array, row, column, value: typed(array, _VECTOR))
    return intrinsic(lambda _context, array, row, column: typed(array))


def _load(_context: Any, builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)


def _load_one(context: Any, builder: Any, address: Any) -> Any:
    return _spread(context, builder, builder.load(address), types.float32)


def _load_integer(context: Any, builder: Any, address: Any) -> Any:
    word = builder.load(builder.bitcast(address, ir.IntType(32).as_pointer()))
    return builder.sext(word, context.get_value_type(types.intp))


def _prefetch(_context: Any, builder: Any, address: Any) -> None:
    place = builder.bitcast(address, ir.IntType(8).as_pointer())
    # The three numbers ask for a read, into every level of the cache, of data.
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), place, *map(ir.IntType(32), (0, 3, 1)))


def _store(_context: Any, builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, _FLOATS.as_pointer()), align=4)


load = _on_element(_VECTOR, _load)
load_one = _on_element(_VECTOR, _load_one)
"""Loads one element into every lane."""
load_integer = _on_element(types.intp, _load_integer)
"""Loads one element's bits as a scalar."""
prefetch = _on_element(types.void, _prefetch)
"""Starts to bring an element into the cache. It may lie outside the array."""
store = _on_element(types.void, _store, takes_vector=True)

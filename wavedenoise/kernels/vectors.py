"""A register of float32 lanes as a Numba type, for kernels that Numba would not vectorise by itself.

Every lane goes through the same instructions, so a result does not depend on where in a tile it falls.
Scalars mix freely with vectors. Nothing is bounds-checked: a column may be -1, or run on into the next row.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model


def _features() -> str:
    """Those that Numba compiles for."""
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
_X86_PAIR_PRODUCTS = {16: "llvm.x86.avx512.pmaddw.d.512", 8: "llvm.x86.avx2.pmadd.wd"}


class _Vector(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _Vector(f"float32x{LANES}")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _lanewise(arity: int, emit: Callable[..., Any]) -> Any:
    """An operation from a function of an IR builder and `arity` vectors."""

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


def _add_pair_products(builder: Any, a: Any, b: Any, total: Any) -> Any:
    if LANES in _X86_PAIR_PRODUCTS:
        sums = _call(
            builder,
            _X86_PAIR_PRODUCTS[LANES],
            _WORDS,
            builder.bitcast(a, _HALVES),
            builder.bitcast(b, _HALVES),
        )
    else:
        sixteen, words = _WORDS([16] * LANES), [builder.bitcast(x, _WORDS) for x in (a, b)]
        lows = builder.mul(*(builder.ashr(builder.shl(x, sixteen), sixteen) for x in words))
        sums = builder.add(lows, builder.mul(*(builder.ashr(x, sixteen) for x in words)))
    return builder.add(builder.bitcast(total, _WORDS), sums)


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

# Integers travel in the same lanes and arrays, as bit patterns.
integer_value = _lanewise(1, lambda builder, a: builder.sitofp(builder.bitcast(a, _WORDS), _FLOATS))
integer_bits = _lanewise(1, lambda builder, a: builder.fptosi(a, _WORDS))
pack = _lanewise(2, _pack)
"""Two values, each rounded to a 16-bit integer, in one lane."""
low_half = _lanewise(1, lambda builder, pair: _half(builder, pair, 16))
high_half = _lanewise(1, lambda builder, pair: _half(builder, pair, 0))
add_pair_products = _lanewise(3, _add_pair_products)
"""total + a.low · b.low + a.high · b.high, in integers: twice as many products as floats give."""


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = builder.add(builder.mul(arguments[1], builder.extract_value(array.shape, 1)), arguments[2])
    return builder.gep(array.data, [offset])


def _is_matrix(array: Any) -> bool:
    return bool(array.layout == "C" and array.ndim == 2 and array.dtype == types.float32)


def _load(_context: Any, array: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(builder.bitcast(_address(context, builder, *call), _FLOATS.as_pointer()), align=4)

    return (_VECTOR(array, types.intp, types.intp), generate) if _is_matrix(array) else None


def _load_one(_context: Any, array: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return _spread(context, builder, builder.load(_address(context, builder, *call)), types.float32)

    return (_VECTOR(array, types.intp, types.intp), generate) if _is_matrix(array) else None


def _store(_context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = builder.bitcast(_address(context, builder, signature, arguments), _FLOATS.as_pointer())
        builder.store(arguments[3], place, align=4)

    return (types.void(array, types.intp, types.intp, _VECTOR), generate) if _is_matrix(array) else None


load = intrinsic(_load)
load_one = intrinsic(_load_one)
"""One element, in every lane."""
store = intrinsic(_store)

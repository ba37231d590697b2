"""Arithmetic on vector registers, so that one formula compiles for a number and for a vector.

Operators, `max`, `min`, `math.log` and `math.exp` take vectors, and a number beside a vector
fills its lanes. The logarithm and exponential are good to a few units in the last place.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from sven_ppl.support.simd import Vector, call, repeat

_INLINE: Any = {"forceinline": True, "_nrt": False}
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first has 32 bits


def _binary(build: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, Vector) else b
        kinds = [kind if isinstance(kind, Vector) else types.float64 for kind in (a, b)]

        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            wide = [x if x.type == vector.llvm else repeat(builder, x, vector.width) for x in args]
            return build(builder, vector, *wide)

        return vector(*kinds), code

    return apply


def _define(symbol: Any, build: Callable[..., Any]) -> None:
    apply = _binary(build)

    @overload(symbol, jit_options=_INLINE)
    def on_vectors(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's exact signature
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) or isinstance(b, Vector) else None


def _instruction(on_floats: str, on_integers: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: getattr(builder, on_integers if vector.integer else on_floats)(a, b)


def _choice(comparison: str) -> Callable[..., Any]:
    return lambda builder, _, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


_define(operator.add, _instruction("fadd", "add"))
_define(operator.sub, _instruction("fsub", "sub"))
_define(operator.mul, _instruction("fmul", "mul"))
_define(operator.truediv, _instruction("fdiv", "sdiv"))
_define(operator.and_, _instruction("and_", "and_"))
_define(operator.xor, _instruction("xor", "xor"))
_define(max, _choice(">"))
_define(min, _choice("<"))


def _constants(vector: Vector) -> tuple[Callable[[float], Any], Callable[[int], Any]]:
    integers = ir.VectorType(ir.IntType(64), vector.width)
    return lambda x: vector.llvm([x] * vector.width), lambda i: integers([i] * vector.width)


def _fma(builder: Any, vector: Vector, *args: Any) -> Any:
    return call(builder, f"llvm.fmuladd.{vector.suffix}", vector.llvm, *args)


def _polynomial(builder: Any, vector: Vector, x: Any, coefficients: list[float]) -> Any:
    real, _ = _constants(vector)
    value = real(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _fma(builder, vector, value, x, real(coefficient))
    return value


def _log(builder: Any, vector: Vector, x: Any) -> Any:
    """For positive normal numbers: x = m 2^e with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    real, whole = _constants(vector)
    root_half, one, two_to_52 = 0x3FE6A09E667F3BCD, 0x3FF0000000000000, 0x4330000000000000
    bits = builder.add(builder.bitcast(x, whole(0).type), whole(one - root_half))
    exponent = builder.bitcast(builder.or_(builder.lshr(bits, whole(52)), whole(two_to_52)), vector.llvm)
    exponent = builder.fsub(exponent, real(2.0**52 + 1023))
    m = builder.bitcast(builder.add(builder.and_(bits, whole(2**52 - 1)), whole(root_half)), vector.llvm)
    f = builder.fdiv(builder.fsub(m, real(1.0)), builder.fadd(m, real(1.0)))
    series = _polynomial(builder, vector, builder.fmul(f, f), [2 / (2 * i + 1) for i in range(10)])
    return _fma(builder, vector, exponent, real(math.log(2)), builder.fmul(f, series))


def _exp(builder: Any, vector: Vector, x: Any) -> Any:
    """For x up to 709. Below -600 it is 0, so that no later product is subnormal, which is slow."""
    real, whole = _constants(vector)
    wanted = builder.fcmp_ordered(">", x, real(-600.0))
    x = builder.select(wanted, x, real(0.0))
    rounder = real(1.5 * 2.0**52 + 1023)
    shifted = _fma(builder, vector, x, real(1 / math.log(2)), rounder)
    n = builder.fsub(shifted, rounder)
    r = _fma(builder, vector, n, real(-_LOG2_LOW), _fma(builder, vector, n, real(-_LOG2_HIGH), x))
    series = _polynomial(builder, vector, r, [1 / math.factorial(i) for i in range(13)])
    power = builder.bitcast(builder.shl(builder.bitcast(shifted, whole(0).type), whole(52)), vector.llvm)
    return builder.select(wanted, builder.fmul(series, power), real(0.0))


def _largest(builder: Any, vector: Vector, x: Any) -> Any:
    name = f"llvm.vector.reduce.fmax.{vector.suffix}"
    return call(builder, name, ir.DoubleType(), x, fastmath=("nnan",))


def _unary(build: Callable[..., Any], returns: Any = None) -> Any:
    @intrinsic
    def apply(_: Any, x: Any) -> Any:
        return (returns or x)(x), lambda _, builder, __, args: build(builder, x, args[0])

    return apply


def _define_function(symbol: Any, build: Callable[..., Any]) -> None:
    apply = _unary(build)

    @overload(symbol, jit_options=_INLINE)
    def on_vectors(x):  # type: ignore[no-untyped-def]
        return (lambda x: apply(x)) if isinstance(x, Vector) else None


_define_function(math.log, _log)
_define_function(math.exp, _exp)

#: largest(vector) is the maximum of the lanes.
largest = _unary(_largest, types.float64)


def barrier(value: Any, bound: Any) -> Any:
    """0 where the value is above the bound, and minus infinity elsewhere."""
    return 0.0 if value > bound else -math.inf


def _barrier(builder: Any, vector: Vector, value: Any, bound: Any) -> Any:
    real, _ = _constants(vector)
    return builder.select(builder.fcmp_ordered(">", value, bound), real(0.0), real(-math.inf))


_define(barrier, _barrier)


@overload(barrier, jit_options=_INLINE)
def _barrier_on_numbers(value, bound):  # type: ignore[no-untyped-def]
    on_numbers = isinstance(value, types.Number)
    return (lambda value, bound: 0.0 if value > bound else -math.inf) if on_numbers else None

"""Vector registers for Numba kernels.

Numba vectorises simple loops by itself, but it will not keep a tile of sums in registers, and it
has no vector popcount or masked sum. The types here are LLVM's portable vectors: LLVM splits them
to fit the processor at hand. Memory is named by address, so one kernel serves any stride.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

_DOUBLE = ir.DoubleType()
_BIT = ir.IntType(1)
_BYTE = ir.IntType(8)
_I32 = ir.IntType(32)
_I64 = ir.IntType(64)
#: Where Numba's structure for an array has the number of items, and the pointer to them.
_ARRAY_SIZE = 2
_ARRAY_DATA = 4


class Vector(types.Type):
    def __init__(self, width: int, integer: bool = False) -> None:
        self.width = width
        self.integer = integer
        self.suffix = f"v{width}{'i' if integer else 'f'}64"
        super().__init__(self.suffix)

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_I64 if self.integer else _DOUBLE, self.width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


#: The lanes of one register, and of four: enough independent work to hide latency.
LANES = 8 if "+avx512f" in get_host_cpu_features() else 4
WIDTH = 4 * LANES
_EIGHT = Vector(8)
_WIDE = Vector(WIDTH)
_WORDS = Vector(8, integer=True)


def call(builder: Any, name: str, returns: Any, *args: Any, **options: Any) -> Any:
    signature = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args, **options)


def repeat(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, width), None))


def _first_lanes(builder: Any, count: Any, width: int) -> Any:
    lanes = ir.Constant(ir.VectorType(_I64, width), list(range(width)))
    return builder.icmp_signed("<", lanes, repeat(builder, count, width))


def _load(builder: Any, vector: Vector, address: Any, count: Any) -> Any:
    pointer = builder.inttoptr(address, vector.llvm.as_pointer())
    result = cgutils.alloca_once(builder, vector.llvm)
    is_full = builder.icmp_signed(">=", count, _I64(vector.width))
    with builder.if_else(is_full, likely=True) as (full, part):
        with full:
            builder.store(builder.load(pointer, align=1), result)
        with part:
            mask = _first_lanes(builder, count, vector.width)
            name = f"llvm.masked.load.{vector.suffix}.p0"
            zeros = ir.Constant(vector.llvm, None)
            builder.store(call(builder, name, vector.llvm, pointer, _I32(1), mask, zeros), result)
    return builder.load(result)


def _loader(vector: Vector) -> Any:
    @intrinsic
    def load(_: Any, address: Any, count: Any) -> Any:
        """The first `count` numbers at an address; later lanes are zero and are not read."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _load(builder, vector, *args)

        return vector(types.int64, types.int64), build

    return load


def _filler(vector: Vector) -> Any:
    @intrinsic
    def fill(_: Any, value: Any) -> Any:
        """One number in every lane."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return repeat(builder, args[0], vector.width)

        return vector(types.int64 if vector.integer else types.float64), build

    return fill


load8 = _loader(_EIGHT)
fill8 = _filler(_EIGHT)
load_one = _loader(Vector(LANES))
fill_one = _filler(Vector(LANES))
load_two = _loader(Vector(2 * LANES))
fill_two = _filler(Vector(2 * LANES))
load_wide = _loader(_WIDE)
fill_wide = _filler(_WIDE)
load_words = _loader(_WORDS)
fill_words = _filler(_WORDS)


def operation(returns: Callable[..., Any], build: Callable[..., Any], arity: int) -> Any:
    """An intrinsic from the rule for its result's type and the code that computes it."""

    def typed(*kinds: Any) -> Any:
        kinds = tuple(types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds)
        return returns(*kinds)(*kinds), lambda _, builder, __, args: build(builder, kinds[0], *args)

    typers = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
    return intrinsic(typers[arity - 1])


def _same(first: Any, *_: Any) -> Any:
    return first


def _store(builder: Any, vector: Vector, value: Any, address: Any, count: Any) -> None:
    pointer = builder.inttoptr(address, vector.llvm.as_pointer())
    with builder.if_else(builder.icmp_signed(">=", count, _I64(vector.width)), True) as (full, part):
        with full:
            builder.store(value, pointer, align=1)
        with part:
            mask = _first_lanes(builder, count, vector.width)
            call(
                builder, f"llvm.masked.store.{vector.suffix}.p0", ir.VoidType(), value, pointer, _I32(1), mask
            )


def _array_access(writes: bool) -> Any:
    def place(builder: Any, array: Any, position: Any) -> tuple[Any, Any]:
        """The address of a position, and how many numbers are left from there."""
        first = builder.ptrtoint(builder.extract_value(array, _ARRAY_DATA), _I64)
        left = builder.sub(builder.extract_value(array, _ARRAY_SIZE), position)
        return builder.add(first, builder.mul(position, _I64(8))), left

    def read(builder: Any, _: Any, array: Any, position: Any) -> Any:
        return _load(builder, _WIDE, *place(builder, array, position))

    def write(builder: Any, _: Any, array: Any, position: Any, value: Any) -> None:
        _store(builder, _WIDE, value, *place(builder, array, position))

    return operation(lambda *_: types.void, write, 3) if writes else operation(lambda *_: _WIDE, read, 2)


def _total(builder: Any, vector: Vector, value: Any) -> Any:
    if vector.integer:
        return call(builder, f"llvm.vector.reduce.add.{vector.suffix}", _I64, value)
    name = f"llvm.vector.reduce.fadd.{vector.suffix}"
    return call(builder, name, _DOUBLE, _DOUBLE(-0.0), value, fastmath=("reassoc",))


def _not_above(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
    lanes = builder.fcmp_unordered("<=", left, right)
    return builder.zext(builder.bitcast(lanes, ir.IntType(vector.width)), _I64)


def _add_where(builder: Any, vector: Vector, sums: Any, values: Any, address: Any) -> Any:
    byte = builder.load(builder.inttoptr(address, _BYTE.as_pointer()))
    return builder.select(builder.bitcast(byte, ir.VectorType(_BIT, 8)), builder.fadd(sums, values), sums)


def _prefetch(builder: Any, _: Any, address: Any) -> None:
    pointer = builder.inttoptr(address, _BYTE.as_pointer())
    call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(2), _I32(1))


def _copy(builder: Any, _: Any, target: Any, source: Any, count: Any) -> None:
    target, source = (builder.inttoptr(address, _BYTE.as_pointer()) for address in (target, source))
    cgutils.raw_memcpy(builder, target, source, count, 1)


def _call_host(builder: Any, _: Any, function: Any, first: Any, second: Any) -> Any:
    pointer = builder.inttoptr(function, ir.FunctionType(_I64, [_I64, _I64]).as_pointer())
    return builder.call(pointer, [first, second])


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, vector, *args: call(builder, f"llvm.{name}.{vector.suffix}", vector.llvm, *args)


#: store(vector, address, count) writes the first `count` lanes.
store = operation(lambda *_: types.void, _store, 3)
#: fma(a, b, c) is a * b + c.
fma = operation(_same, _llvm("fmuladd"), 3)
#: popcount(words) counts the set bits of each word.
popcount = operation(_same, _llvm("ctpop"), 1)
#: total(vector) sums the lanes.
total = operation(lambda vector: types.int64 if vector.integer else types.float64, _total, 1)
#: not_above(a, b) has bit i set unless a[i] > b[i], so NaN sets it.
not_above = operation(lambda *_: types.int64, _not_above, 2)
#: add_where(sums, values, address) adds the lanes whose bits are set in the byte at the address.
add_where = operation(_same, _add_where, 3)
#: prefetch(address) is a hint, and is safe on any address.
prefetch = operation(lambda _: types.void, _prefetch, 1)
#: copy_bytes(target, source, count) is memcpy.
copy_bytes = operation(lambda *_: types.void, _copy, 3)
#: call_host(function, a, b) calls the C function at an address. It takes two integers and returns one.
call_host = operation(lambda *_: types.int64, _call_host, 3)
#: peek(address) is the float64 stored there.
peek = operation(
    lambda _: types.float64,
    lambda builder, _, at: builder.load(builder.inttoptr(at, _DOUBLE.as_pointer())),
    1,
)
#: address(array) is where its first element lies.
address = operation(
    lambda _: types.int64,
    lambda builder, _, array: builder.ptrtoint(builder.extract_value(array, _ARRAY_DATA), _I64),
    1,
)
#: lowest_bit(word) is the position of the lowest bit that is set.
lowest_bit = operation(_same, lambda builder, _, word: builder.cttz(word, _BIT(0)), 1)
#: from_bits(i) is the float64 with those 64 bits.
from_bits = operation(lambda _: types.float64, lambda builder, _, i: builder.bitcast(i, _DOUBLE), 1)
#: load_at(array, position) is a wide vector of a contiguous float64 array. Lanes past its end are zero.
load_at = _array_access(writes=False)
#: store_at(array, position, vector) writes a wide vector there, up to the array's end.
store_at = _array_access(writes=True)


def _bit_count(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(args[0])


#: bit_count(word) counts the set bits of one word.
bit_count: Any = intrinsic(_bit_count)

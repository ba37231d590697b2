"""Named tuples that compiled functions pass by reference.

Numba passes a tuple by value, field by field, and an array is seven fields. A sampler's state would be
hundreds of arguments to every call, which is slow to run and slower to compile. A `record` is one pointer.
Compiled code reads its fields by name, and cannot unpack it or make a new one.
"""

import dataclasses
import hashlib
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


class RecordType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        listed = ", ".join(f"{field}: {kind}" for field, kind in fields.items())
        super().__init__(f"{name}({listed})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """A short name for symbols. It is the same in every process, as the cache needs."""
        return f"record{hashlib.sha256(self.name.encode()).hexdigest()[:12]}", ()


def record(cls: Class) -> Class:
    """A decorator for a `NamedTuple`."""

    @typeof_impl.register(cls)
    def type_of(value: Any, context: Any) -> RecordType:
        fields = {name: typeof_impl(field, context) for name, field in value._asdict().items()}
        return RecordType(cls.__name__, fields)

    return cls


def own_copy(sent: Any) -> Any:
    """Of a record from another process, whose arrays may be shared, unaligned or read-only."""
    if isinstance(sent, np.ndarray):
        return np.array(sent)
    if hasattr(sent, "_fields"):
        return sent._make(map(own_copy, sent))
    if dataclasses.is_dataclass(sent) and not isinstance(sent, type):
        copies = {field.name: own_copy(getattr(sent, field.name)) for field in dataclasses.fields(sent)}
        return dataclasses.replace(sent, **copies)
    return sent


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        members = [manager.lookup(field).get_value_type() for field in kind.fields.values()]
        super().__init__(manager, kind, ir.LiteralStructType(members).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> Any:  # type: ignore[override]
        return kind.fields.get(name)


@lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, kind: RecordType, pointer: Any, name: str) -> Any:
    return _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, list(kind.fields).index(name)))


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Number by number, each marked as never changing, so that LLVM can keep it out of loops."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(pointer)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    whole = ir.Constant(kind, ir.Undefined)
    for position in range(len(kind)):
        part = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, position))
        whole = builder.insert_value(whole, part, position)
    return whole


@unbox(RecordType)
def _from_python(kind: RecordType, instance: Any, boxing: Any) -> NativeValue:
    """The fields lie on the stack of the call from Python, whose tuple keeps the arrays alive."""
    builder = boxing.builder
    pointer = cgutils.alloca_once(builder, boxing.context.get_value_type(kind).pointee)
    failed = cgutils.false_bit
    for position, field in enumerate(kind.fields.values()):
        native = boxing.unbox(field, boxing.pyapi.tuple_getitem(instance, position))
        builder.store(native.value, cgutils.gep_inbounds(builder, pointer, 0, position))
        failed = builder.or_(failed, native.is_error)
    return NativeValue(pointer, is_error=failed)

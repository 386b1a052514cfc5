"""Passing a kernel's inputs by reference.

Numba passes a tuple as all its scalars, and an array as seven of them. A kernel's inputs are hundreds, which every
call would copy and the optimiser would have to trace. Behind a reference a field is loaded where it is used.
"""

import zlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, overload, register_model

Fields = TypeVar("Fields")


class Reference(types.Type):
    """The type of a pointer to a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """The full name would make each symbol thousands of characters long."""
        return f"{self.target.instance_class.__name__}{zlib.crc32(self.name.encode()):x}", ()

    def type_of(self, field: str) -> Any:
        """A named tuple within is behind a reference too."""
        kind = self.target[self.target.fields.index(field)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) and _holds_arrays(kind) else kind


def _holds_arrays(kind: Any) -> bool:
    return isinstance(kind, types.Array) or any(map(_holds_arrays, getattr(kind, "types", ())))


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, field: str) -> Any:  # type: ignore[override]
        return kind.type_of(field) if field in kind.target.fields else None


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, pointer: Any, field: str) -> Any:
    wanted, place = (
        kind.type_of(field),
        cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(field)),
    )
    if isinstance(wanted, Reference):
        return place
    if not isinstance(wanted, types.Array):
        return _load(builder, place)
    # The caller keeps the array alive, so it gets no owner to count references to.
    model = context.data_model_manager[wanted]
    value = ir.Constant(model.get_value_type(), None)
    for part in ("nitems", "itemsize", "data", "shape", "strides"):
        index = model.get_field_position(part)
        value = builder.insert_value(
            value, _load(builder, cgutils.gep_inbounds(builder, place, 0, index)), index
        )
    return value


def _load(builder: Any, place: Any) -> Any:
    """Scalar by scalar, each marked as never changing, so that the optimiser may load it where it likes."""
    kind = place.type.pointee
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(place)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = ir.Constant(kind, None)
    for index in range(len(kind)):
        value = builder.insert_value(
            value, _load(builder, cgutils.gep_inbounds(builder, place, 0, index)), index
        )
    return value


def _address(typing_context: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = cgutils.alloca_once_value(builder, arguments[0])
        # An empty instruction that may read memory, so that no load moves to before the store.
        return builder.asm(ir.FunctionType(place.type, [place.type]), "", "=r,0,~{memory}", [place], True)

    return Reference(kind)(kind), generate


_address_of: Any = intrinsic(_address)


def by_reference(fields: Fields) -> Fields:
    """A named tuple behind a reference, which gives its fields by name. Only a kernel may call this."""
    return fields


# Inlined before it is compiled, so that the tuple is stored in the kernel's own frame.
overload(by_reference, inline="always")(lambda fields: lambda fields: _address_of(fields))

"""Passes a kernel's named tuples by address.

numba passes a tuple field by field, and an array as seven fields. A book is then over a hundred
arguments to every helper, which is slow both to compile and to call.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_cast, lower_getattr_generic, models, register_model


class Reference(types.Type):  # type: ignore[misc]
    """The address of a named tuple that stays unchanged while the kernel runs."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}#{target._code}")


def by_reference(kind: Any) -> Any:
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return by_reference(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    position = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, position)
    if isinstance(kind.target[position], types.BaseNamedTuple):
        return field
    value = builder.load(field)
    # Or LLVM would read it again after every write to a record.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_cast(types.BaseNamedTuple, Reference)  # type: ignore[untyped-decorator]
def _take_address(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)

"""A numba extension that passes a named tuple as one pointer.

numba passes a tuple by value, and each array in it takes seven machine words or more. For the
state of the search, which holds dozens of arrays, that takes a sixth longer to compile.
"""

from __future__ import annotations

from typing import Any

from numba import extending
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from netsynth_ros.compiled import BY_REFERENCE


class Reference(types.Type):
    """The numba type of a pointer to a named tuple, whose own numba type is `target`.

    The tuple lives on the stack, for as long as the call from Python lasts.
    """

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(target.instance_class.__name__)

    @property
    def key(self) -> Any:
        return self.target

    def field_type(self, name: str) -> Any:
        """Return the numba type of a field. A nested tuple that is marked is a reference too."""
        field = self.target[self.target.fields.index(name)]
        return Reference(field) if getattr(field, "instance_class", None) in BY_REFERENCE else field


def enable() -> None:
    """Make numba treat the classes that have been marked so far as references."""
    type_of_tuple = extending.typeof_impl.dispatch(tuple)

    def type_of(value: Any, context: Any) -> Any:
        # A nested tuple is stored by value in its parent, so its reference type is unwrapped.
        fields = (getattr(field, "target", field) for field in type_of_tuple(value, context))
        return Reference(types.NamedTuple(tuple(fields), type(value)))

    for marked in BY_REFERENCE:
        extending.typeof_impl.register(marked)(type_of)


@extending.register_model(Reference)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, models: Any, reference: Reference) -> None:
        super().__init__(
            models, reference, models.lookup(reference.target).get_value_type().as_pointer()
        )


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return reference.field_type(name)


@lower_getattr_generic(Reference)
def _get_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name))
    return address if isinstance(reference.field_type(name), Reference) else builder.load(address)


@extending.unbox(Reference)
def _unbox(reference: Reference, value: Any, call: Any) -> Any:
    """Convert a Python tuple to its native form on the stack, and return a pointer to that."""
    unboxed = call.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(call.builder, unboxed.value)
    return extending.NativeValue(pointer, unboxed.is_error, unboxed.cleanup)

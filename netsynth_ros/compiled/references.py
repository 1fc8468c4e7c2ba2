"""Pass a named tuple as one pointer, where numba would pass every word of it."""

from __future__ import annotations

from typing import Any

from numba import extending
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from netsynth_ros.compiled import BY_REFERENCE


class Reference(types.Type):
    """Points at a tuple that lives for as long as the call from Python."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(target.instance_class.__name__)

    @property
    def key(self) -> Any:
        return self.target

    def field(self, name: str) -> Any:
        return _referring(self.target[self.target.fields.index(name)])


def _referring(kind: Any) -> Any:
    return Reference(kind) if getattr(kind, "instance_class", None) in BY_REFERENCE else kind


def enable() -> None:
    """Take the classes that have been marked so far."""
    plain = extending.typeof_impl.dispatch(tuple)

    def type_of(value: Any, context: Any) -> Any:
        fields = (getattr(kind, "target", kind) for kind in plain(value, context))
        return Reference(types.NamedTuple(tuple(fields), type(value)))

    for marked in BY_REFERENCE:
        extending.typeof_impl.register(marked)(type_of)


@extending.register_model(Reference)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, models: Any, kind: Reference) -> None:
        super().__init__(models, kind, models.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name)


@lower_getattr_generic(Reference)
def _get_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    return place if isinstance(kind.field(name), Reference) else builder.load(place)


@extending.unbox(Reference)
def _unbox(kind: Reference, value: Any, call: Any) -> Any:
    whole = call.unbox(kind.target, value)
    pointer = cgutils.alloca_once_value(call.builder, whole.value)
    return extending.NativeValue(pointer, whole.is_error, whole.cleanup)

"""Checks that the installed numba still works as our extensions of it assume."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from netsynth_ros.compiled import C, by_reference, inlined_fast_math, leaf


def check_overrides(subclass: C) -> C:
    """Raise TypeError unless the base class has each method, with as many parameters.

    A method that numba has renamed would simply no longer be overridden, and LLVM may abort the
    process when it is given half-built code.
    """
    base = subclass.__mro__[1]
    for name, method in vars(subclass).items():
        if inspect.isfunction(method) and name != "__init__":
            original = getattr(base, name, None)
            if not callable(original) or _parameter_count(original) != _parameter_count(method):
                raise TypeError(f"{base.__name__}.{name} has changed")
    return subclass


def check_kernel(dispatcher_of: Callable[[Any], Any]) -> None:
    """Compile or load a small kernel that uses every extension. Raise if its result is wrong."""
    if dispatcher_of(_total)(_Outer(_Inner(np.arange(3.0)), 10.0)) != 30.0:
        raise ArithmeticError("a test kernel gave a wrong result")


def _parameter_count(function: Callable[..., Any]) -> int:
    return len(inspect.signature(function).parameters)


@by_reference
class _Inner(NamedTuple):
    values: Any


@by_reference
class _Outer(NamedTuple):
    inner: _Inner
    factor: float


@inlined_fast_math
def _item(inner: _Inner, index: int) -> float:
    return inner.values[index]


@leaf
def _sum(inner: _Inner) -> float:
    return _item(inner, 1) + _item(inner, 2)


@leaf
def _total(outer: _Outer) -> float:
    return outer.factor * _sum(outer.inner)

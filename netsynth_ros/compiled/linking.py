"""Let compiled functions call each other without compiling any of them twice.

numba optimises each function together with all that it calls, and generates machine code for it,
so a deep helper is built once for every function above it. Here a callee is only translated to
LLVM IR. The function that Python calls is then linked, optimised and built once, with all its
callees. This relies on numba's internals, so `dispatchers` tests it before use.
"""

from __future__ import annotations

import functools
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu_options import FastMathOptions
from numba.core.imputils import user_function
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import typeof_impl

from netsynth_ros.compiled import Compiled
from netsynth_ros.compiled.self_test import check_overrides


@check_overrides
class _IrOnlyLibrary(JITCodeLibrary):
    """The LLVM IR of one function, for which no machine code is generated."""

    # The libraries of all the functions that this one calls, each before those of its own callees.
    callees: tuple[Any, ...] = ()

    def add_linking_library(self, library: Any) -> None:
        self.callees = (*(other for other in self.callees if other is not library), library)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _translate(callee: Compiled, arguments: tuple[Any, ...]) -> Any:
    """Translate a function to IR for these argument types, register it and return its signature."""
    context = cpu_target.target_context
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.nrt = callee.allocates
    flags.forceinline = callee.force_inline
    flags.fastmath = FastMathOptions(set(callee.fast_math_flags))
    library = _IrOnlyLibrary(context.codegen(), callee.function.__name__)
    result = compiler.compile_extra(
        cpu_target.typing_context, context, callee.function, arguments, None, flags, {}, library
    )
    call = user_function(result.fndesc, [library, *library.callees])
    context.insert_func_defn([(call, (callee, arguments), call.signature)])
    return result.signature


@functools.cache
def _function_type(callee: Compiled) -> Any:
    """Return the numba type of a function, which translates it when a call to it is typed."""

    class Call(AbstractTemplate):
        key = callee

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            # With literal types, each constant argument would get a translation of its own.
            return _translate(callee, tuple(map(types.unliteral, arguments)))

        def get_impl_key(self, signature: Any) -> Any:
            return callee, signature.args

        def get_template_info(self) -> Any:
            return {}

    return types.Function(Call)


def enable() -> None:
    """Let compiled code call our decorated functions."""
    typeof_impl.register(Compiled)(lambda callee, _: _function_type(callee))

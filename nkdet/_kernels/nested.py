"""Calls from one kernel to another, without machine code for the one that is called.

numba optimises and assembles every function, and then does both again inside each of its callers. Here a function that
is called only gets its own simple passes, and the rest is done once, for the kernel that Python calls. This rests on
numba's private classes, so `jit.py` falls back to ordinary calls unless `works` says yes.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core import cgutils, codegen, compiler
from numba.core.registry import cpu_target
from numba.extending import intrinsic


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def nested_call(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What kernels call in place of `function`, which takes positional arguments."""

    @functools.cache
    def lowered(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True, "no_cpython_wrapper": True})
        flags.no_compile = True
        library = _Unfinished(target.codegen(), function.__name__)
        return compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)

    def call(typing_context: Any, *arguments: Any) -> Any:
        if len(arguments) == 1 and isinstance(arguments[0], types.StarArgTuple | types.StarArgUniTuple):
            arguments = tuple(arguments[0])
        found = lowered(tuple(map(types.unliteral, arguments)))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([found.library])
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal(builder, found.fndesc, found.signature, unpacked)

        return found.signature.return_type(types.StarArgTuple.from_types(found.signature.args)), generate

    made = intrinsic(call)
    cpu_target.typing_context.refresh()
    return made


def works() -> bool:
    """Whether a trial call gives the right answer."""
    double = nested_call(lambda x: 2 * x, {})
    return bool(njit(lambda x: double(x) + 1)(3) == 7)


def type_of(call: Any) -> Any:
    """The numba type of a `nested_call`."""
    return cpu_target.typing_context.resolve_value_type(call)

"""Calls from one kernel to another, without machine code for the one that is called.

numba optimises and assembles every function, and then does both again inside each of its callers. Here a function that
is called only gets its own simple passes, and the rest is done once, for the kernel that Python calls. This rests on
numba's private classes, so `jit.py` falls back to ordinary calls unless `works` says yes.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba import __version__, njit, types
from numba.core import cgutils, codegen, compiler
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from nkdet._kernels.compiling import taking_turns


class _Unfinished(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def fill(self, bitcode: bytes) -> None:
        """Take the code that another process made."""
        self._final_module, self._finalized = llvm.parse_bitcode(bitcode), True
        # numba numbers its own helpers afresh in each process, so their names must not meet those of this one.
        for function in self._final_module.functions:
            if function.name.startswith("_ZN5numba") and not function.is_declaration:
                function.linkage = "internal"


def _lower(function: Callable[..., Any], options: dict[str, Any], arguments: tuple[Any, ...]) -> Any:
    """The function's code, its description and its signature."""
    flags, target = compiler.Flags(), cpu_target.target_context
    cpu_target.options.parse_as_flags(flags, options | {"nopython": True, "no_cpython_wrapper": True})
    flags.no_compile = True
    library = _Unfinished(target.codegen(), function.__name__)
    found = compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)
    found.fndesc.typemap = found.fndesc.calltypes = None
    return library, found.fndesc, found.signature


def _packed(library: _Unfinished, description: Any, signature: Any) -> bytes:
    name, _, bitcode = library.serialize_using_bitcode()
    return zlib.compress(pickle.dumps((name, bitcode, description, signature)), 1)


def _unpacked(content: bytes) -> Any:
    name, bitcode, description, signature = pickle.loads(zlib.decompress(content))
    library = _Unfinished(cpu_target.target_context.codegen(), name)
    library.fill(bitcode)
    return library, description, signature


def _lower_once(function: Callable[..., Any], options: dict[str, Any], arguments: tuple[Any, ...], folder: Path) -> Any:
    """The same as `_lower` through the cache, so that two processes share the work."""
    machine = cpu_target.target_context.codegen().magic_tuple()
    key = repr((function.__module__, arguments, options, sys.version, __version__, machine))
    path = folder / f"{function.__qualname__}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.ir"
    with taking_turns(path.with_suffix(".lock")):
        with contextlib.suppress(OSError, zlib.error):  # it is missing or damaged
            return _unpacked(path.read_bytes())
        found = _lower(function, options, arguments)
        with contextlib.suppress(OSError):
            path.write_bytes(_packed(*found))
        return found


def nested_call(function: Callable[..., Any], options: dict[str, Any], folder: Path | None) -> Any:
    """What kernels call in place of `function`, which takes positional arguments. `folder` is its cache, if any."""

    @functools.cache
    def lowered(arguments: tuple[Any, ...]) -> Any:
        # A function among the arguments has a type that only this process knows.
        if folder is None or any(isinstance(one, types.Callable) for one in arguments):
            return _lower(function, options, arguments)
        return _lower_once(function, options, arguments, folder)

    def call(typing_context: Any, *arguments: Any) -> Any:
        if len(arguments) == 1 and isinstance(arguments[0], types.StarArgTuple | types.StarArgUniTuple):
            arguments = tuple(arguments[0])
        library, description, own = lowered(tuple(map(types.unliteral, arguments)))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([library])
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal(builder, description, own, unpacked)

        return own.return_type(types.StarArgTuple.from_types(own.args)), generate

    made = intrinsic(call)
    cpu_target.typing_context.refresh()
    return made


def works() -> bool:
    """Whether a trial call gives the right answer."""
    double = nested_call(lambda x: 2 * x, {}, None)
    _unpacked(_packed(*_lower(lambda: 1, {}, ())))
    return bool(njit(lambda x: double(x) + 1)(3) == 7)


def type_of(call: Any) -> Any:
    """The numba type of a `nested_call`."""
    return cpu_target.typing_context.resolve_value_type(call)

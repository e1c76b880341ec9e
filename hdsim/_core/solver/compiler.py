"""How numba compiles the kernels, which are serial and release the GIL.

Import this module and the kernels on first use, not at the top of another: importing numba is slow.

The busiest kernels allocate nothing, and turn their arrays into pointers. That makes them quicker
to compile, and spares each loop the test for negative indices, which stops it from vectorizing. A
kernel's helpers live in its file, since numba's cache does not see an edit to a callee in another.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event, types
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, register_jitable

from ..collection import uncollected
from .progress import compiling

_Function = TypeVar("_Function", bound=Callable[..., Any])

Pointer: TypeAlias = Any

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _ForgivingCache(FunctionCache):
    """numba's cache, where a damaged entry is compiled anew and a full disk costs only time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


class _Announcer(event.Listener):
    """Lets the line of progress say that a kernel is being compiled."""

    def on_start(self, happening: Any) -> None:
        compiling.append(happening)

    def on_end(self, happening: Any) -> None:
        del compiling[-1:]


event.register("numba:compile", _Announcer())


def kernel(function: _Function) -> _Function:
    """Compile on the first call, or load what an earlier process compiled."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(nogil=True, fastmath={"contract"}, **_OPTIONS)(function)
    compiled.compile = uncollected()(compiled.compile)
    with suppress(RuntimeError, OSError):  # nowhere to write a cache
        compiled._cache = _ForgivingCache(function)
    return cast("_Function", compiled)


def helper(function: _Function) -> _Function:
    """Compile with the first kernel that calls it."""
    return cast("_Function", register_jitable(fastmath={"contract"}, **_OPTIONS)(function))


def summing_helper(function: _Function) -> _Function:
    """Compile with the first kernel that calls it, and let its sums be taken in any order."""
    jitable = register_jitable(fastmath={"contract", "reassoc"}, **_OPTIONS)
    return cast("_Function", jitable(function))


@intrinsic
def _pointer(typing: Any, memory: Any, offset: Any) -> Any:
    """A pointer to an entry of a C-contiguous array, or so many entries past another pointer."""
    is_array = isinstance(memory, types.Array)
    if is_array and memory.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = arguments[0]
        if is_array:
            start = context.make_array(memory)(context, builder, start).data
        return builder.gep(start, [arguments[1]])

    return types.CPointer(memory.dtype)(memory, types.intp), generate


def _view(memory: Any, offset: int) -> Any:
    """What stands in for a pointer where the kernels run as plain Python."""
    return memory.reshape(-1)[offset:]


at = _view if numba.config.DISABLE_JIT else _pointer

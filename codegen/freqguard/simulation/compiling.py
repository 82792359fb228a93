"""Compiling the plant and the loop once, for every case and every folder.

A supervisor and a turbine's equations are called by their addresses. So the code that calls them
is the same for all, and numba's cache can keep it.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from freqguard.emit.quick_compiling import compile_quickly
from freqguard.files.numba_cache import recompile_damaged_entries

Function = TypeVar("Function", bound=Callable[..., Any])

# numba notices a change only in the file of the function that it loads, not in those it calls.
_FILES = ("compiling.py", "integrator.py", "loop.py", "policies.py")
_DIGEST = hashlib.sha256(b"".join(Path(__file__).with_name(f).read_bytes() for f in _FILES))

_ALIVE: list[Any] = []  # an address lasts only as long as its function

# Nothing may allocate, since counting references to a plant's arrays would take most of the time.
OPTIONS: Any = {"error_model": "numpy", "_nrt": False}


def compiled(function: Function) -> Function:
    """For what Python calls."""
    recompile_damaged_entries()
    compile_quickly()
    function.__qualname__ += "_" + _DIGEST.hexdigest()[:12]
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **OPTIONS)(function))
    except RuntimeError:  # there is nowhere to write a cache
        return cast(Function, numba.njit(nogil=True, **OPTIONS)(function))


def inner(function: Function) -> Function:
    """For what only compiled code calls, which then needs no wrappers."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For what runs at every step: a call would copy the header of every array."""
    options = {"no_cfunc_wrapper": True, "forceinline": True, **OPTIONS}
    return cast(Function, register_jitable(**options)(function))


def address_of(function: Any, *arguments: numba.types.Type) -> int:
    """Of a jitted function, as C would call it. A record is passed by its own address."""
    function.compile(arguments)
    return int(numba.types.CompileResultWAP(function.overloads[arguments]).__wrapper_address__())


@cache
def residual_address(code: str) -> int:
    """Of `residual(z, u, parameters, out)` in a nonlinear source's text, which models wrote."""
    # numba's cache needs a file and a module that it can find again, and knows a function by name.
    namespace: dict[str, Any] = {"__name__": __name__}
    exec(compile(code, __file__, "exec"), namespace)
    namespace["residual"].__qualname__ += "_" + hashlib.sha256(code.encode()).hexdigest()[:16]
    _ALIVE.append(compiled(namespace["residual"]))
    array = numba.types.CPointer(numba.float64)
    return address_of(_ALIVE[-1], array, numba.float64, array, array)


def _call(_: Any, like: Any, address: Any, arguments: Any) -> Any:
    """The C function at `address`, whose result has the type of `like`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = numba.core.cgutils.unpack_tuple(builder, values[2])
        kind = ir.FunctionType(values[0].type, [value.type for value in given])
        return builder.call(builder.inttoptr(values[1], kind.as_pointer()), given)

    return like(like, address, arguments), build


def _load(_: Any, like: Any, address: Any) -> Any:
    """The number at `address`, which has the type of `like`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[1], values[0].type.as_pointer()))

    return like(like, address), build


# For compiled code, which leaves out the first argument.
call: Any = intrinsic(_call)
load: Any = intrinsic(_load)

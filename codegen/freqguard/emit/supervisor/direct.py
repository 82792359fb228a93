"""Running a supervisor.py with its logic lowered directly. numba compiles only its entry points."""

import ast
import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from freqguard.emit.supervisor import lowering
from freqguard.emit.supervisor.lowering import BYTE, REAL, SCALARS, WHOLE, Lowering, Place

# numba's cache knows a function by its name. It must serve neither the file's own users, nor
# another version of this code.
_TEXT = b"".join(Path(file).read_bytes() for file in (__file__, lowering.__file__))
_SUFFIX = "_direct_" + hashlib.sha256(_TEXT).hexdigest()[:12]
_RESULTS = {"real": numba.float64, "bool": numba.boolean, "None": numba.void}


def run_directly(tree: ast.Module, path: Path, namespace: dict[str, Any]) -> None:
    """Raises OutsideTheSubset for logic that cannot be lowered. `tree` is spoilt."""
    logic: dict[str, ast.FunctionDef] = {}
    for place, node in enumerate(tree.body):
        if not (isinstance(node, ast.FunctionDef) and node.decorator_list):
            continue
        if node.returns:
            logic[node.name], names = node, ", ".join(each.arg for each in node.args.args)
            decorator = ast.unparse(node.decorator_list[0])
            text = (
                f"@{decorator}\ndef {node.name}({names}): return _lowered_{node.name}(({names},))"
            )
            tree.body[place] = ast.parse(text).body[0]
            namespace[f"_lowered_{node.name}"] = _entry(node.name, logic, namespace)
        renamed: Any = tree.body[place]
        renamed.decorator_list.append(ast.parse("_marked").body[0].value)  # type: ignore[attr-defined]
    namespace["_marked"] = _marked
    exec(compile(tree, path, "exec", dont_inherit=True), namespace)
    _rehearse(logic, namespace)


def _marked(function: Callable[..., Any]) -> Callable[..., Any]:
    function.__name__ += _SUFFIX
    return function


def _rehearse(logic: dict[str, ast.FunctionDef], namespace: dict[str, Any]) -> None:
    """Lower every public function into nothing, while numba could still take over."""
    module, state = ir.Module(), namespace.get("_STATE", namespace.get("State"))
    if not logic or not isinstance(state, np.dtype):
        raise lowering.OutsideTheSubset("no state")
    caller = ir.Function(module, ir.FunctionType(ir.VoidType(), []), "caller")
    builder = ir.IRBuilder(caller.append_basic_block())
    trial = Lowering(module, logic, namespace, lambda *_: REAL(0))
    for name, node in logic.items():
        if ast.unparse(node.decorator_list[0]) == "_jit":
            kinds = (SCALARS.get(lowering.annotation(each.annotation)) for each in node.args.args)
            nowhere = Place(BYTE.as_pointer()(None), state)
            trial.call(builder, name, [kind(0) if kind else nowhere for kind in kinds])


def _entry(name: str, logic: dict[str, ast.FunctionDef], namespace: dict[str, Any]) -> Any:
    """For numba to call, with a tuple of the state's record and numbers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(
            numba.core.cgutils.unpack_tuple(builder, values[0]), *signature.args, strict=True
        )
        arguments = [
            Place(builder.bitcast(value, BYTE.as_pointer()), kind.dtype)
            if isinstance(kind, numba.types.Record)
            else value
            for value, kind in given
        ]
        guard = partial(_call_guard, context, namespace["guard"])
        result = Lowering(builder.module, logic, namespace, guard).call(builder, name, arguments)
        return context.get_dummy_value() if signature.return_type == numba.void else result

    def typed(_: Any, arguments: Any) -> Any:
        result = _RESULTS.get(lowering.annotation(logic[name].returns), numba.int64)
        return result(arguments), build

    return intrinsic(typed)


def _call_guard(context: Any, guard: Any, builder: Any, mode: Any, band: Any, state: Place) -> Any:
    """The folder's own compiled guard. If it raises, nothing is proved."""
    kinds = (numba.int64, numba.int64, numba.float64[::1])
    guard.compile(kinds)
    compiled, array = guard.overloads[kinds], context.make_array(kinds[2])(context, builder)
    data = builder.bitcast(state.address, REAL.as_pointer())
    shape, strides = [WHOLE(state.dtype.shape[0])], [WHOLE(8)]
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    context.add_linking_libs([compiled.library])
    arguments = (mode, band, array._getvalue())
    status, value = context.call_internal_no_propagate(
        builder, compiled.fndesc, compiled.signature, arguments
    )
    return builder.select(status.is_error, REAL(1), value)

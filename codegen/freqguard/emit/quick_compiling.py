"""Two savings in the time that numba takes over a supervisor or a plant. Neither alters a result.

numba optimises every function and makes machine code of it, and does both again for each caller.
A function that only compiled code calls needs neither until it has been linked into the outermost.
"""

import gc
from functools import cache
from typing import Any

from llvmlite.binding import Linkage
from numba.core import codegen, compiler, event


class _LinkedOnly(codegen.JITCodeLibrary):
    """If numba does not call these hooks, it compiles as it always does."""

    _for_callers: Any = None

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for function in self._for_callers.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally  # so no machine code is made

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers or super()._get_module_for_linking()


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        state: Any = self.state
        state.library = _LinkedOnly(state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Listener(event.Listener):
    def __init__(self) -> None:
        self._collecting: list[bool] = []

    def on_start(self, event: Any) -> None:
        # numba makes many small objects, and collecting them would take a sixth of its time.
        self._collecting.append(gc.isenabled())
        gc.disable()
        jitted = event.data["dispatcher"]
        ours = str(jitted.py_func.__globals__.get("__name__")).startswith("freqguard")
        inner = ours and getattr(jitted, "targetoptions", {}).get("no_cpython_wrapper")
        maker: Any = getattr(jitted, "_compiler", None)
        hooked = hasattr(codegen.JITCodeLibrary, "_get_module_for_linking")
        if inner and hooked and getattr(maker, "pipeline_class", None) is compiler.Compiler:
            maker.pipeline_class = _InnerCompiler

    def on_end(self, event: Any) -> None:
        if self._collecting and self._collecting.pop():
            gc.enable()


@cache
def compile_quickly() -> None:
    """From now on, in this process."""
    event.register("numba:compile", _Listener())

"""How numba compiles a kernel: machine code is made only for those that Python calls.

By itself numba optimises, wraps for Python and assembles every function, then does so again inside each caller, and
once more for each constant that is passed to it. That is over half of its time.
"""

from __future__ import annotations

import gc
from typing import Any

import numpy as np
from numba.core import codegen, compiler, registry, types, typing

from .kernel_cache import KernelCache
from .value_types import struct_type

_UNUSED_PASSES = {"InlineClosureLikes", "NopythonRewrites"}  # for comprehensions and array expressions


class Kernel(registry.CPUDispatcher):
    """A numba dispatcher that gives other kernels an unoptimised part to link in, in place of a finished function."""

    def __init__(self, function: Any, is_inline: bool = False) -> None:
        options = {
            "nopython": True,
            "no_cfunc_wrapper": True,
            "_nrt": False,  # without allocation, no references need counting
            "forceinline": is_inline,  # left out, it would be inherited from the caller
            "error_model": "numpy",
            "fastmath": {"contract", "reassoc", "arcp", "nsz"},  # none that assumes finite values: NaN marks gaps
        }
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self._cache = KernelCache(self)
        self._parts: dict[tuple, Any] = {}

    def compile(self, signature: Any) -> Any:
        thresholds = gc.get_threshold()
        gc.set_threshold(0)  # the compiler makes millions of objects, and looking through them is slow
        try:
            return super().compile(signature)
        finally:
            gc.set_threshold(*thresholds)

    # Python 3.11 maps and unmaps memory whenever a recursion crosses a block of frames. This makes one large block.
    compile.__code__ = compile.__code__.replace(co_stacksize=2**16)

    def typeof_pyval(self, value: Any) -> Any:
        """numba calls this for an argument of a kind that it has not seen."""
        dtype: Any = getattr(value, "dtype", None)
        if not hasattr(getattr(dtype, "type", None), "members"):
            return super().typeof_pyval(value)
        struct = struct_type(dtype, dtype.type)
        return types.Array(struct, 1, "C") if isinstance(value, np.ndarray) else struct

    def get_call_template(self, args: tuple, kws: dict) -> tuple:
        """numba calls this on finding a call to this kernel inside another."""
        python_signature, args = self._compiler.fold_argument_types(args, kws)
        signature = self.part(tuple(map(types.unliteral, args))).signature
        template = typing.make_concrete_template(self.__name__, self.__name__, [signature])
        return template, python_signature, args, {}

    def get_overload(self, args: tuple) -> Any:
        return self._parts[tuple(args)].fndesc

    def part(self, args: tuple) -> Any:
        """The kernel compiled for arguments of these types, to be linked into another."""
        if args in self._parts:
            return self._parts[args]
        flags = _Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Part(self.targetctx.codegen(), self.__name__)
        part = _Compiler(self.typingctx, self.targetctx, library, args, None, flags, {}).compile_extra(self.py_func)
        self.targetctx.insert_user_function(part.fndesc, part.fndesc, [library])
        return self._parts.setdefault(args, part)


class InlineKernel(Kernel):
    """Called from Python it runs as Python, so that a rare event never has to wait for the compiler."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, is_inline=True)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.py_func(*args, **kwargs)


class _Part(codegen.JITCodeLibrary):
    """One kernel's code as numba has written it, with a list of the libraries that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    """A kernel that Python calls, with each of its parts linked in once, and one round of optimisation."""

    def add_linking_library(self, library: Any) -> None:
        if library not in self._linking_libraries:
            super().add_linking_library(library)
            for callee in library._linking_libraries if isinstance(library, _Part) else ():
                self.add_linking_library(callee)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else (passes,)  # a pair since numba 0.62
        manager.run(self._final_module, *builder)


class _Compiler(compiler.Compiler):
    def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Whole(context.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(typing_context, context, library, *rest)

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _UNUSED_PASSES]
        return [pipeline]


class _Flags(compiler.Flags):
    """numba looks up each operator under the flags, and compares its own slowly. Ours differ in these two only."""

    def __hash__(self) -> int:
        return hash((self.nrt, self.forceinline))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and hash(self) == hash(other)

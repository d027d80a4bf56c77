"""One source for the per-sample code: compiled by numba where it is installed, plain Python elsewhere."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S")

WHY_UNCOMPILED = "" if os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0") else "NUMBA_DISABLE_JIT is set"
if not WHY_UNCOMPILED:
    # numba fails to import beside the coverage package of Ubuntu 24.04, which ROS's tools bring, and needs none.
    sys.modules.setdefault("coverage", None)  # type: ignore[arg-type]
    try:
        from .jit.dispatch import InlineKernel, Kernel
        from .jit.value_types import METHODS
    except Exception as error:  # a numba that does not fit the system's numpy raises all kinds
        WHY_UNCOMPILED = f"numba cannot be imported ({error})"
    if sys.modules["coverage"] is None:
        del sys.modules["coverage"]
COMPILED = not WHY_UNCOMPILED


def kernel(function: F) -> F:
    """Compile a function that allocates nothing. Python and other kernels may call it."""
    return Kernel(function) if COMPILED else function  # type: ignore[return-value]


def inline(function: F) -> F:
    """Compile a small function into the kernels that call it. Called from Python, it runs as Python."""
    return InlineKernel(function) if COMPILED else function  # type: ignore[return-value]


def value_type(kind: type[S]) -> type[S]:
    """Let kernels use the operators of a named tuple, whose items are all floats or all of another value type."""
    # Or a numpy float times the value would be an array.
    kind.__array_ufunc__ = None  # type: ignore[attr-defined]
    for name, method in vars(kind).items() if COMPILED else ():
        if getattr(method, "__module__", None) == kind.__module__ and isinstance(method, FunctionType):
            METHODS[kind, name] = InlineKernel(method)
    return kind

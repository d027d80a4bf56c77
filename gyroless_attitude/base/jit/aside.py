"""Compiling a kernel in a second process, which leaves it in the cache, while this one compiles another."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from .kernel_cache import BUILT, user_folder

_COMPILE = """
import importlib, pickle, sys
module, name, signature = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(signature)
"""


def compile_aside(kernel: Any, arguments: tuple, meanwhile: Callable[[], object]) -> None:
    """If the kernel has yet to be compiled for these arguments, and a core is spare, do so during `meanwhile`.

    Should the other process fail, the kernel is compiled on its first call, as any other is.
    """
    signature = tuple(map(kernel.typeof_pyval, arguments))
    if signature in kernel.overloads or _cores() < 2:
        return
    name = kernel._cache._name(signature, kernel.targetctx)
    if any(os.path.exists(folder / name) for folder in (BUILT, user_folder())):
        return
    with contextlib.suppress(OSError):
        user_folder().mkdir(parents=True, exist_ok=True)
        if not os.access(user_folder(), os.W_OK):
            return
        with subprocess.Popen(
            [sys.executable, "-c", _COMPILE],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=user_folder(),  # so that no module is taken from the caller's folder
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        ) as process:
            try:
                with process.stdin as pipe:  # type: ignore[union-attr]
                    pickle.dump((kernel.py_func.__module__, kernel.__name__, signature), pipe)
                meanwhile()
                process.wait()
            finally:
                process.kill()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

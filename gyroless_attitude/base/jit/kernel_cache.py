"""Compiled kernels on disk, each in a file named after all that went into it.

numba's own cache goes by the path and time of one source file, and reads only folders that it can write. This one
survives a copy, an install and a read-only system, and notices a change to anything that a kernel uses.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from ..errors import InputError
from .value_types import METHODS

BUILT = Path(__file__).parents[2] / "__pycache__" / "kernels"  # filled by the build, or by `gyroless compile`
_PACKAGE = __name__.partition(".")[0]
# The instructions that load a name, and how many bits of their argument lie below its index.
_FLAG_BITS = {"LOAD_GLOBAL": sys.version_info >= (3, 11), "LOAD_ATTR": sys.version_info >= (3, 12), "LOAD_METHOD": 0}


def user_folder() -> Path:
    """Where a run keeps what it has had to compile."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, _PACKAGE)


def fill_built() -> Path:
    """From now on, put each kernel that is used into `BUILT` too, if that can be written. Return where they last."""
    for folder in (BUILT, user_folder()):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            KernelCache.filling = folder
            return folder
    raise InputError(f"Neither {BUILT} nor {user_folder()} can be written. Set NUMBA_CACHE_DIR to a folder that can.")


class KernelCache(caching.NullCache):
    """Takes the place of a numba dispatcher's cache."""

    filling: Path | None = None

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: tuple, context: Any) -> Any:
        name = self._name(signature, context)
        for folder in (BUILT, user_folder()):
            try:
                parts = pickle.loads(data := (folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            caching._cache_log("[cache] data loaded from %r", folder / name)
            if self.filling and self.filling != folder:
                _write(self.filling / name, data)
            return compiler.CompileResult._rebuild(context, *parts)
        if not self.filling:
            _say_once("Compiling for this machine, which can take a minute. 'gyroless compile' does so ahead of time.")
        return None

    def save_overload(self, signature: tuple, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold for this process only
            return
        name, data = self._name(signature, result.target_context), serialize.dumps(result._reduce())
        caching._cache_log("[cache] compiled %r", name)
        if self.filling:
            _write(self.filling / name, data)
        try:
            _write(user_folder() / name, data)
        except OSError:
            if not self.filling:
                _say_once(
                    f"{user_folder()} cannot be written, so every start compiles. Run 'gyroless compile' while the "
                    "install can be written, or set NUMBA_CACHE_DIR to a folder that lasts."
                )

    def _name(self, signature: tuple, context: Any) -> str:
        versions = (sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__)
        machine = (context.codegen().magic_tuple(), int(numba.config.OPT), numba.config.BOUNDSCHECK)
        key = _hash(_digest(self._dispatcher), _describe(signature), versions, machine)
        return f"{self._dispatcher.__name__}-{key}"


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger(_PACKAGE).warning(message)


def _write(path: Path, data: bytes) -> None:
    """Other processes see the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@functools.cache
def _digest(kernel: Any) -> str:
    """A hash of a kernel and of every constant and kernel that it uses, however they were imported."""
    function = kernel.py_func
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    used = tuple(value for value in _globals_used(function.__code__, function.__globals__) if value is not kernel)
    options = {name: sorted(value) if isinstance(value, set) else value for name, value in kernel.targetoptions.items()}
    return _hash(_describe((function, function.__code__, function.__defaults__, cells, used)), options)


def _globals_used(code: CodeType, space: dict[str, Any]) -> Iterator[Any]:
    """From the bytes themselves, since `dis.get_instructions` would take a sixth of a node's start."""
    value, argument = None, 0
    for opcode, byte in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        step, argument = dis.opname[opcode], argument << 8 | byte
        if step == "LOAD_GLOBAL":
            yield (value := space.get(code.co_names[argument >> _FLAG_BITS[step]]))
        elif step in _FLAG_BITS and isinstance(value, ModuleType):
            yield (value := getattr(value, code.co_names[argument >> _FLAG_BITS[step]], None))
        elif step not in ("EXTENDED_ARG", "CACHE"):
            value = None
        argument *= step == "EXTENDED_ARG"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_used(constant, space)


def _describe(value: Any) -> Any:
    """What the compiler sees of a value or a type, in a form whose repr is the same in every process."""
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        return _digest(value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts)
    if isinstance(value, (tuple, numba.types.BaseTuple)):
        return _describe(getattr(value, "instance_class", type(value))), [_describe(each) for each in value]
    if isinstance(value, numba.types.Array) and isinstance(value.dtype, numba.types.Record):
        return repr(value), _describe(value.dtype)
    if isinstance(value, numba.types.Record):
        return repr(value), [_describe(kind) for _, kind in value.members]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.strides, value.tobytes()
    if hasattr(value, "__name__"):  # a module, a function or a class
        members = getattr(value, "_fields", ()), getattr(value, "__members__", ())
        operators = _source(value.__module__) if any(value is kind for kind, _ in METHODS) else ""
        return getattr(value, "__module__", ""), value.__name__, members, operators
    return repr(value)


@functools.cache
def _source(module: str) -> str:
    """A hash of a value type's module. Which of its operators a kernel uses is known only once that is compiled."""
    return _hash(inspect.getsource(sys.modules[module]))


def _hash(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]

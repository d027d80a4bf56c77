"""Calling a kernel without numba's look-up of the arguments' types, which takes longer than a short kernel does."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from .compiled import COMPILED

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")


def specialised(kernel: F, *arguments: Any) -> F:
    """The kernel for arguments of these types. Nothing checks them, so it must be given only our own arrays."""
    dispatcher: Any = kernel
    return dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments))) if COMPILED else kernel


def prepared(kernel: Callable[..., R], *arguments: Any) -> Callable[[], R]:
    """The call with these very arguments."""
    return partial(specialised(kernel, *arguments), *arguments)

"""Calling a kernel again and again with the same arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from .compiled import COMPILED

R = TypeVar("R")


def prepared(kernel: Callable[..., R], *arguments: Any) -> Callable[[], R]:
    """The call with these arguments. Their types are looked up once, which takes longer than a short kernel does."""
    if COMPILED:
        dispatcher: Any = kernel
        kernel = dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
    return partial(kernel, *arguments)

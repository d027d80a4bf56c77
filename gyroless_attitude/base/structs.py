"""Structs: annotated classes whose instances both kernels and Python read and change in place.

Compiled, a struct is a numpy record, which is passed as one pointer and whose shapes the compiler knows. Otherwise it
is a plain object. A member is a float, an int, a bool, a value such as a `Vector`, or what a function here declares.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar, get_type_hints

import numpy as np

from .compiled import COMPILED, inline

S = TypeVar("S")
Box = Sequence  # of one struct
_LINE = 64  # bytes. Large members begin on a cache line, since vector instructions are slow across two


class _Member(NamedTuple):
    kind: Any = None
    shape: tuple[int, ...] = ()
    default: Any = 0
    is_struct: bool = False
    is_value: bool = False
    within: str = ""  # the float array that holds it, from index `start`
    start: int = 0


def floats(*shape: int) -> Any:
    """Declare a float array."""
    return _Member(float, shape)


def ints(*shape: int) -> Any:
    """Declare an integer array."""
    return _Member(int, shape)


def nested(kind: type, *shape: int) -> Any:
    """Declare another struct, or a row of them."""
    return _Member(kind, shape, is_struct=True)


def part_of(array: str, start: int) -> Any:
    """Declare a float or a value as a name for the items of the member `array` from `start` on."""
    return _Member(within=array, start=start)


def new_struct(kind: type[S]) -> S:
    """An instance of an annotated class. Members without a default are zero."""
    layout: type = kind
    if COMPILED:
        return copied(_blank(layout))[0]  # type: ignore[arg-type, no-any-return]
    return _with_defaults(_class(layout)())  # type: ignore[no-any-return]


def boxed(struct: S) -> Box[S]:
    """The struct as item 0 of a sequence. Python passes that to a kernel some ten times faster than the struct.

    Whatever may be copied or pickled must keep the box. A copy of the struct would no longer be in the box's copy.
    """
    return struct.base if COMPILED else (struct,)  # type: ignore[attr-defined]


def copied(box: Box[S], spare: Box[S] | None = None) -> Box[S]:
    """A copy of a boxed struct, which may take the memory of a `spare` one."""
    if not isinstance(box, np.ndarray):
        return copy.deepcopy(box)
    target = spare if isinstance(spare, np.ndarray) else _new_box(box.dtype)
    target.view(np.uint8)[:] = box.view(np.uint8)  # numpy itself would go member by member
    return target  # type: ignore[return-value]


@inline
def copy_of(struct: S) -> S:
    """What a kernel assigns to a member, to give it another struct's values. Compiled, any assignment copies."""
    return struct


if not COMPILED:
    copy_of = copy.deepcopy  # type: ignore[assignment]


def _new_box(dtype: np.dtype) -> np.ndarray:
    memory = np.empty(dtype.itemsize + _LINE, np.uint8)
    return np.ndarray(1, dtype, memory.data, -memory.ctypes.data % _LINE)


@functools.cache
def _blank(kind: type) -> np.ndarray:
    box = np.zeros(1, _dtype(kind))
    _with_defaults(box[0])
    return box


def _with_defaults(instance: Any) -> Any:
    for name, member in instance.members.items():
        if member.is_struct:
            parts = [new_struct(member.kind) for _ in range(*member.shape or (1,))]
            setattr(instance, name, parts if member.shape else parts[0])
        elif member.is_value and not member.within:
            setattr(instance, name, member.default or _value(member.kind, np.zeros(member.shape).tolist()))
        elif not member.within:
            value = np.full(member.shape, member.default, member.kind)
            setattr(instance, name, value if member.shape else value.item())
    return instance


def _member(annotation: Any, declared: Any) -> _Member:
    member = declared if isinstance(declared, _Member) else _Member(default=declared)
    if member.kind:
        return member
    shape, item = (), annotation
    while hasattr(item, "_fields"):
        shape, item = (*shape, len(item._fields)), item.__annotations__[item._fields[0]]  # type: ignore[assignment]
    return member._replace(kind=annotation, shape=shape, is_value=bool(shape))


def _value(kind: Any, items: list) -> Any:
    item = kind.__annotations__[kind._fields[0]]
    return kind._make(items if item is float else [_value(item, each) for each in items])


@functools.cache
def _class(kind: type) -> type:
    """The class of a struct's instances, with a property for each member that is not a plain attribute."""
    members = {name: _member(hint, getattr(kind, name, 0)) for name, hint in get_type_hints(kind).items()}
    properties = {name: _property(name, member) for name, member in members.items() if COMPILED or member.within}
    name = f"{kind.__module__}.{kind.__name__}".replace(".", "_")
    made = type(name, (np.void,) if COMPILED else (), {"members": members, "__module__": __name__, **properties})
    return globals().setdefault(name, made)  # type: ignore[no-any-return]  # where pickle looks for it


def _property(name: str, member: _Member) -> property:
    items = slice(member.start, member.start + int(np.prod(member.shape)))

    def read(struct: Any) -> Any:
        held = getattr(struct, member.within)[items].reshape(member.shape)[()] if member.within else struct[name]
        return _value(member.kind, held.tolist()) if member.is_value else held

    def write(struct: Any, value: Any) -> None:
        if member.within:
            getattr(struct, member.within)[items] = np.ravel(value)
        else:
            struct[name] = np.array(value) if member.is_value else value

    return property(read, write)


@functools.cache
def _dtype(kind: type) -> np.dtype:
    names, formats, offsets, end = [], [], [], 0
    for name, member in _class(kind).members.items():  # type: ignore[attr-defined]
        if not member.within:
            item = _dtype(member.kind) if member.is_struct else float if member.is_value else member.kind
            part = np.dtype((item, member.shape))
            end += -end % (_LINE if part.itemsize > 2 * _LINE else 8)
            names.append(name)
            formats.append(part)
            offsets.append(end)
            end += part.itemsize
    layout: Any = {"names": names, "formats": formats, "offsets": offsets, "itemsize": end + -end % 8}
    return np.dtype((_class(kind), np.dtype(layout, align=True)))

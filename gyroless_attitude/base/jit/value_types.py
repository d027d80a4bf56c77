"""Named tuples as values in kernels: their operators, and their place in a struct."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types, typing
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.np.numpy_support import from_dtype

if not hasattr(types.Record([], 0, False), "bitwidth"):  # numba 0.55 needs it for a row of structs in a struct
    types.Record.bitwidth = property(lambda record: 8 * record.size)
_record_dtype = types.Record.dtype.fget
# numpy has no type for a value, so a struct that holds one is plain bytes to it. numba asks only for their number.
types.Record.dtype = property(
    lambda record: np.dtype((np.void, record.size)) if _has_values(record) else _record_dtype(record)
)
types.Record.__repr__ = functools.cache(types.Record.__repr__)  # numba spells out the arguments before every pass

METHODS: dict[tuple[type, str], Any] = {}  # the kernel for each method of each value type


@functools.cache
def struct_type(dtype: np.dtype, kind: type) -> types.Record:
    """numba's type for a struct whose scalars are of class `kind`, which lists its `members` as structs.py has them."""
    fields = []
    for name, member in kind.members.items():  # type: ignore[attr-defined]
        part, offset = dtype.fields[member.within or name][:2]  # type: ignore[index]
        if member.is_struct:
            scalar: type = part.base.type
            one = struct_type(part.base, scalar)
            field = types.NestedArray(one, part.shape) if part.shape else one
        elif member.is_value:
            field = _value_type(member.kind)
        else:
            field = from_dtype(part.base if member.within else part)
        fields.append((name, {"type": field, "offset": offset + member.start * part.base.itemsize}))
    return types.Record(fields, dtype.itemsize, True)


def _has_values(kind: types.Type) -> bool:
    if isinstance(kind, types.Record):
        return any(_has_values(member) for _, member in kind.members)
    return _has_values(kind.dtype) if isinstance(kind, types.NestedArray) else isinstance(kind, types.NamedUniTuple)


def _value_type(kind: Any) -> types.Type:
    if kind is float:
        return types.float64
    return types.NamedUniTuple(_value_type(kind.__annotations__[kind._fields[0]]), len(kind._fields), kind)


def _find(name: str, args: tuple) -> tuple[Any, Callable[[Any], tuple]] | None:
    """The method that Python would call for an operator, compiled, and the order in which it takes the operands."""
    left, right = (getattr(arg, "instance_class", None) for arg in (args[0], args[-1]))
    # `@` takes several types on its right, and a kernel cannot ask which it has. So each has a method of its own.
    own = f"_times_{right.__name__.lower()}" if name == "matmul" and right else f"__{name}__"
    for key, order in (((left, own), tuple), ((right, f"__r{name}__"), lambda operands: tuple(operands)[::-1])):
        if key in METHODS:
            return METHODS[key].part(order(args)), order
    return None


def _install(name: str, function: Callable, *operands: Any) -> None:
    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: tuple, _: dict) -> Any:
            args = tuple(map(types.unliteral, args))
            found = _find(name, args) if len(args) == len(operands[0]) else None
            return found and typing.signature(found[0].signature.return_type, *args)

    def lower(context: Any, builder: Any, signature: Any, args: tuple) -> Any:
        part, order = _find(name, signature.args)  # type: ignore[misc]
        return context.get_function(part.fndesc, part.signature)(builder, order(args))

    infer_global(function)(Typing)
    for kinds in operands:
        lower_builtin(function, *kinds)(lower)


_VALUE, _NUMBER = types.NamedUniTuple, types.Number
_install("neg", operator.neg, (_VALUE,))
_install("matmul", operator.matmul, (_VALUE, _VALUE))
for _prefix in ("", "i"):  # `a += b` makes a new value, as it does for any tuple
    _install("add", getattr(operator, f"{_prefix}add"), (_VALUE, _VALUE))
    _install("sub", getattr(operator, f"{_prefix}sub"), (_VALUE, _VALUE))
    _install("mul", getattr(operator, f"{_prefix}mul"), (_VALUE, _NUMBER), (_NUMBER, _VALUE))
    _install("truediv", getattr(operator, f"{_prefix}truediv"), (_VALUE, _NUMBER))

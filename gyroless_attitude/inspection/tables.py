"""Columns of text for the terminal."""

from __future__ import annotations

import math
from collections.abc import Sequence

UNKNOWN = "-"


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Align cells: the first `left` columns to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        [
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        for row in rows
    ]
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


def figure(value: float | None, digits: int = 3) -> str:
    """A measured value to a few significant digits."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"


def milliseconds(seconds: float | None) -> str:
    return UNKNOWN if seconds is None else f"{round(1e3 * seconds, 2) + 0.0:.2f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"

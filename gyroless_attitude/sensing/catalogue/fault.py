"""One kind of trouble, and how it is worded as a finding."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...base.findings import Finding


@dataclass(frozen=True)
class Fault:
    """One kind of trouble. `cause` and `remedy` are format strings, which may use `{sensor}`."""

    section: str  # of the manual
    code: str
    meaning: str  # the manual's words for when it is reported; empty in a variant, which has no row
    cause: str
    remedy: str
    is_error: bool = False

    def __call__(self, sensor: str = "", *, label: str = "", is_error: bool | None = None, **figures: Any) -> Finding:
        """The message opens with `label`, or else with `sensor`."""
        cause, remedy = (text.format(sensor=sensor, **figures) for text in (self.cause, self.remedy))
        opening = f"{label or sensor}: " if label or sensor else ""
        message = " ".join(filter(None, [opening + cause.strip(), remedy]))
        return Finding(self.code, sensor, message, self.is_error if is_error is None else is_error, remedy)

    def variant(self, cause: str, remedy: str = "", **changes: Any) -> Fault:
        """Another wording under the same code."""
        return replace(self, meaning="", cause=cause, remedy=remedy or self.remedy, **changes)


def offset_in_words(offset: float) -> dict[str, Any]:
    """The figures of a finding on stamps that lead the others' by `offset` s."""
    size = abs(offset)
    text = f"{1e3 * size:.1f} ms" if size < 0.15 else f"{size:.{1 if size > 1 else 2}f} s"
    return {"offset": text, "side": "ahead of" if offset > 0 else "behind"}

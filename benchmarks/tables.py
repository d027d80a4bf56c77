"""Markdown tables, printed as they are finished and optionally written into docs/benchmarks.md."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

PAGE = Path(__file__).resolve().parent.parent / "docs" / "benchmarks.md"


def new_parser(description: str | None) -> argparse.ArgumentParser:
    """With the flags that every table-making benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, 101), metavar="N", help="runs per figure (3)")
    parser.add_argument("--update", action="store_true", help="also write the tables into docs/benchmarks.md")
    return parser


def figure(value: float) -> str:
    """At least two significant digits, and three from 1 to 1000."""
    decimals = (1 if value < 1 else 2) - math.floor(math.log10(value)) if 0 < value < math.inf else 0
    return f"{value:.{max(decimals, 0)}f}"


def table(corner: str, columns: Sequence[str], rows: Mapping[str, Iterable[float | str]]) -> str:
    lines = [[corner, *columns], ["---", *["---:"] * len(columns)]]
    lines += [[name, *(x if isinstance(x, str) else figure(x) for x in cells)] for name, cells in rows.items()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def publish(name: str, blocks: Sequence[str], update: bool) -> None:
    """Print the blocks, and on request put them between the page's two markers of that name."""
    text = "\n\n".join(blocks)
    print(text, end="\n\n", flush=True)
    if update:
        markers = rf"(<!-- {name} -->).*?(<!-- /{name} -->)"
        page, count = re.subn(markers, lambda m: f"{m[1]}\n{text}\n{m[2]}", PAGE.read_text("utf-8"), flags=re.DOTALL)
        if not count:
            raise SystemExit(f"{PAGE} has no <!-- {name} --> and <!-- /{name} --> around the table. Put them back.")
        PAGE.write_text(page, "utf-8")

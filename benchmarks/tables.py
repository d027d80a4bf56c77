"""Markdown tables, printed as they are finished and optionally written into the manual."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

README = Path(__file__).resolve().parent.parent / "README.md"
PAGE = README.parent / "docs" / "benchmarks.md"


def new_parser(description: str | None, seeds: int | None = 3) -> argparse.ArgumentParser:
    """With the flags that every table-making benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    if seeds:
        parser.add_argument("--seeds", type=_count, default=seeds, metavar="N", help=f"runs per figure ({seeds})")
    parser.add_argument("--update", action="store_true", help="also write the tables into the manual")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 on")
    return int(text)


def figure(value: float) -> str:
    """At least two significant digits, and three from 1 to 1000."""
    decimals = (1 if value < 1 else 2) - math.floor(math.log10(value)) if 0 < value < math.inf else 0
    return f"{value:.{max(decimals, 0)}f}"


def table(corner: str, columns: Sequence[str], rows: Mapping[str, Iterable[float | str]]) -> str:
    lines = [[corner, *columns], ["---", *["---:"] * len(columns)]]
    lines += [[name, *(x if isinstance(x, str) else figure(x) for x in cells)] for name, cells in rows.items()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def publish(name: str, blocks: Sequence[str], update: bool, path: Path = PAGE) -> None:
    """Print the blocks, and on request put them between the page's two markers of that name."""
    text = "\n\n".join(blocks)
    print(text, end="\n\n", flush=True)
    if update:
        markers = rf"(<!-- {name} -->).*?(<!-- /{name} -->)"
        page, count = re.subn(markers, lambda m: f"{m[1]}\n{text}\n{m[2]}", path.read_text("utf-8"), flags=re.DOTALL)
        if not count:
            raise SystemExit(f"{path} has no <!-- {name} --> and <!-- /{name} --> around the table. Put them back.")
        path.write_text(page, "utf-8")

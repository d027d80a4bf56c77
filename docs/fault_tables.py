"""Write the tables of troubleshooting.md anew from the catalogue of faults. `make docs` runs this."""

from __future__ import annotations

import re
from pathlib import Path

from gyroless_attitude.sensing import catalogue

PAGE = Path(__file__).with_name("troubleshooting.md")
FAULTS = [entry for entry in vars(catalogue).values() if isinstance(entry, catalogue.Fault)]
_FIGURES = {"sensor": "<name>", "usable": "a listed type", "gains": ", or leave out the gains", "period": ""}


def with_current_tables(page: str) -> str:
    """`page` with the table below each `<!-- table: SECTION ... -->` replaced."""
    for marker, sections in re.findall(r"(<!-- table: (.*) -->\n)", page):
        rows = [_row(fault) for fault in FAULTS if fault.section in sections.split() and fault.meaning]
        before, after = page.split(marker)
        table = "\n".join(["| Code | What it means | What to do |", "| --- | --- | --- |", *rows])
        page = before + marker + table + "\n" + re.sub(r"\A(\|.*\n)*", "", after)
    return page


def _row(fault: catalogue.Fault) -> str:
    remedy = fault.remedy.format(**_FIGURES) or "Do as the message says"
    return f"| `{fault.code}` | {fault.meaning} | {remedy.removesuffix('.')} |"


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text("utf-8")), "utf-8")

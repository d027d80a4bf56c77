"""Write the tables of parameters.md anew from the declarations in the package. `make docs` runs this."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

from gyroless_attitude.config import BLOCKS, Config, Parameter, declared
from gyroless_attitude.config.ros_yaml import format_value
from gyroless_attitude.simulation.simulator import SimulationSettings

PAGE = Path(__file__).with_name("parameters.md")
# By how their names begin, the parameters that have a table of their own.
_GROUPS = {
    "field": r"use_mag|magnetic_field|declination",
    "fixes": r"use_|(velocity|position)_(topic|delay)|antenna",
    "kalman": r"\w+_(noise|stddev)",
    "observer": r"k\d|initial_|reference_",
    "timing": r"constant_dt|max_wait",
}


def with_current_tables(page: str) -> str:
    """`page` with the table below each `<!-- table: NAME -->` replaced."""
    blocks = {parameter.name: parameter for kind in BLOCKS.values() for parameter in declared(kind)}
    tables = {"sensor": list(blocks.values()), "simulator": declared(SimulationSettings)}
    for parameter in declared(Config):
        group = next((name for name, pattern in _GROUPS.items() if re.match(pattern, parameter.name)), "node")
        tables.setdefault(group, []).append(parameter)
    for name, parameters in tables.items():
        rows = ["| Name and default | Meaning |", "| --- | --- |", *map(_row, parameters)]
        marker = f"<!-- table: {name} -->\n"
        before, after = page.split(marker)
        page = before + marker + "\n".join(rows) + "\n" + re.sub(r"\A(\|.*\n)*", "", after)
    return page


def _row(parameter: Parameter) -> str:
    default = "" if parameter.name == "position" else _shown(parameter.default)
    unit = f" ({parameter.unit})" if parameter.unit else ""
    return f"| `{parameter.name}{default}` | {parameter.description}{unit} |"


def _shown(value: Any) -> str:
    if value in (None, "", math.inf):
        return ""
    return ": " + format_value(list(value) if isinstance(value, tuple) else value)


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text("utf-8")), "utf-8")

"""The pages on findings and on the API keep up with the code."""

import re
import runpy
from pathlib import Path

import gyroless_attitude
from gyroless_attitude import Estimates

DOCS = Path(__file__).parents[1] / "docs"


def test_the_tables_of_findings_are_the_catalogues():
    tables = runpy.run_path(str(DOCS / "fault_tables.py"))
    page = tables["PAGE"].read_text("utf-8")
    assert tables["with_current_tables"](page) == page, "Run make docs."
    assert sorted(re.findall(r"(?m)^\| `(\w+)` \|", page.split("## Findings")[1])) == sorted(
        {fault.code for fault in tables["FAULTS"]}
    )


def test_only_the_catalogue_makes_findings():
    sources = Path(gyroless_attitude.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if re.search(r"\bFinding\(", path.read_text("utf-8"))] == ["fault.py"]


def test_the_examples_of_the_api_run():
    examples = re.findall(r"(?s)```python\n(.*?)```", (DOCS / "python.md").read_text("utf-8"))
    assert len(examples) >= 2
    for example in examples:
        exec(example, {})


def test_everything_in_an_estimate_is_described():
    page = (DOCS / "python.md").read_text("utf-8")
    names = [name for name, member in vars(Estimates).items() if isinstance(member, property)]
    assert names
    assert [name for name in names if f"`{name}`" not in page] == []

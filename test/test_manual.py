"""The pages on findings and on the API keep up with the code."""

import ast
import re
from pathlib import Path

import gyroless_attitude
from gyroless_attitude import Estimates
from gyroless_attitude.sensing import health

DOCS = Path(__file__).parents[1] / "docs"


def _is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _codes():
    """Those given to `Finding` anywhere, and those that the health check passes along first."""
    codes = set(health._COUNTED)
    for source in Path(gyroless_attitude.__file__).parent.rglob("*.py"):
        text = source.read_text("utf-8")
        if "findings import" not in text:
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Finding", "self._finding"):
                codes.update(argument.value for argument in node.args[:2] if _is_text(argument))
            elif source.name == "health.py" and isinstance(node, ast.Yield) and isinstance(node.value, ast.Tuple):
                codes.add(node.value.elts[0].value)
    return codes - {""}


def test_every_finding_has_a_row_with_its_meaning_and_remedy():
    findings = (DOCS / "troubleshooting.md").read_text("utf-8").split("## Findings")[1]
    assert set(re.findall(r"(?m)^\| `(\w+)` \|.+\|.+\|$", findings)) == _codes()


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

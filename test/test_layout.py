"""The package's layers: imports point one way only, and no two files share a name."""

import ast
import re
from collections import Counter
from pathlib import Path

import gyroless_attitude

PACKAGE = Path(gyroless_attitude.__file__).parent
# A package may import only from the rows above its own.
LAYERS = [
    ["base"],
    ["geometry"],
    ["config"],
    ["data"],
    ["sensing"],
    ["estimation"],
    ["simulation", "recordings"],
    ["analysis"],
    ["calibration", "inspection", "report"],
    ["ros"],
    ["cli"],
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
SOURCES = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE]


def _imported_packages(path):
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level > len(folders):
            yield from [node.module.split(".")[0]] if node.module else (alias.name for alias in node.names)


def test_imports_point_up_the_layers_only():
    wrong = {
        f"{path.relative_to(PACKAGE)} imports {other}"
        for path in SOURCES
        for own in path.relative_to(PACKAGE).parts[:1]
        for other in _imported_packages(path)
        if other != own and RANK[other] >= RANK[own]
    }
    assert not wrong


def test_no_module_lies_loose_and_no_two_share_a_name():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}
    names = Counter(path.name for path in SOURCES if path.name != "__init__.py")
    assert not [name for name, count in names.items() if count > 1]


def test_only_one_folder_uses_numba():
    users = {path.parent.name for path in SOURCES if re.search(r"(?m)^\s*(from|import) numba", path.read_text())}
    assert users == {"jit"}

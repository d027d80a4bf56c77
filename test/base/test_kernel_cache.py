"""What the cache of compiled kernels keeps, and what makes it compile anew. Each run is a process of its own."""

import dis
import math
import os
import shutil
import subprocess
import sys

import pytest

from gyroless_attitude.base.compiled import COMPILED

pytestmark = pytest.mark.skipif(not COMPILED, reason="needs the compiler")

SOURCES = {
    "__init__.py": "from .constants import THROUGH_INIT",
    "constants.py": "THROUGH_INIT = 1\nOF_MODULE = 10\nOF_CALLEE = (100,)\nUNUSED = 5",
    "main.py": """
from gyroless_attitude.base.compiled import inline, kernel
from . import THROUGH_INIT, constants
from .constants import OF_CALLEE

@inline
def callee(): return OF_CALLEE[0]
@kernel
def through_init(): return THROUGH_INIT
@kernel
def of_module(): return constants.OF_MODULE
@kernel
def caller(): return callee()

kernels = through_init, of_module, caller
print(sum(each() for each in kernels), sum(len(each.stats.cache_misses) for each in kernels))
""",
}


def test_the_globals_used_are_found_among_more_names_than_a_byte_can_count():
    from gyroless_attitude.base.jit.kernel_cache import _globals_used

    space = {f"g{index}": index for index in range(300)}
    function = eval(f"lambda x: ({', '.join(space)}, math.pi, math.sin(x.g7))", space | {"math": math})
    assert any(step.opname == "EXTENDED_ARG" for step in dis.get_instructions(function))
    assert [*_globals_used(function.__code__, function.__globals__)] == [*range(300), math, math.pi, math, math.sin]


def test_a_kernel_is_compiled_anew_just_when_something_that_it_uses_has_changed(tmp_path):
    def run(folder):
        """The kernels' sum, and how many of the three were compiled."""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        output = subprocess.check_output([sys.executable, "-m", "toy.main"], cwd=folder, env=environment)
        return tuple(map(int, output.split()))

    first, moved = tmp_path / "first", tmp_path / "moved"
    (first / "toy").mkdir(parents=True)
    for name, text in SOURCES.items():
        (first / "toy" / name).write_text(text)
    assert run(first) == (111, 3)

    shutil.move(first, moved)
    (moved / "toy/constants.py").write_text(SOURCES["constants.py"].replace("5", "6"))
    next((tmp_path / "cache").glob("*/of_module-*")).write_bytes(b"")  # as a power cut may leave it
    assert run(moved) == (111, 1)

    (moved / "toy/constants.py").write_text(SOURCES["constants.py"].replace("1", "2"))
    assert run(moved) == (222, 3)

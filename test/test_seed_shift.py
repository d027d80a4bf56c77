"""`--seed-shift` reaches every kind of seed that the tests use."""

import shutil
import subprocess
import sys
from pathlib import Path

DRAWS = """
import numpy as np
from hypothesis import given, settings, strategies
from scipy.spatial.transform import Rotation

print("drew", np.random.default_rng(1).random())
print("drew", np.random.default_rng([1, 2]).random())
print("drew", Rotation.random(random_state=1).as_quat())
examples = []

@settings(max_examples=5, derandomize=True, database=None)
@given(strategies.integers())
def test_examples(number):
    examples.append(number)

def test_after_them():
    print("drew", examples)
"""


def test_every_kind_of_seed_is_shifted(tmp_path):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_draws.py").write_text(DRAWS)

    def draws(shift):
        command = [sys.executable, "-m", "pytest", "-qs", f"--seed-shift={shift}", tmp_path]
        return subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path).stdout.split("drew")

    plain, moved = ([each.splitlines()[0] for each in draws(shift)[1:]] for shift in (0, 100))
    assert [one != other for one, other in zip(plain, moved, strict=True)] == [True] * 4

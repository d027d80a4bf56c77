"""A new user goes from the README to the ROS page and the rehearsal, all from the repository's folder."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_no_recording_is_refused_for_a_file_that_an_earlier_page_left(tmp_path):
    pytest.importorskip("rosbags", reason="needs rosbags, to write a bag")
    shutil.copytree(ROOT / "config", tmp_path / "config")
    pages = "".join((ROOT / name).read_text("utf-8") for name in ("README.md", "docs/ros.md", "docs/calibration.md"))
    commands = re.findall(r"(?m)^(?:mkdir|sed|gyroless simulate) .*", pages)
    assert sum(command.startswith("gyroless") for command in commands) >= 3
    brief = f'gyroless() {{ {shlex.quote(sys.executable)} -m gyroless_attitude "$@" --duration 1; }}'
    script = "\n".join([f'export PYTHONPATH={shlex.quote(str(ROOT))}:"$PYTHONPATH"', brief, *commands])
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

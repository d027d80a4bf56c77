"""The shipped parameter files, the page that lists the parameters, and what the nodes depend on."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from gyroless_attitude import load_config
from gyroless_attitude.cli.demo import PARAMETERS
from gyroless_attitude.config import config_from_parameters

ROOT = Path(__file__).parent.parent


def test_the_parameters_page_matches_the_declarations():
    script = runpy.run_path(str(ROOT / "docs/parameter_tables.py"))
    page = script["PAGE"].read_text("utf-8")
    assert page == script["with_current_tables"](page), "run make docs"


def test_the_example_on_the_parameters_page_loads_without_notes(tmp_path):
    page = (ROOT / "docs/parameters.md").read_text("utf-8")
    (tmp_path / "example.yaml").write_text(page.split("```yaml\n")[1].split("```")[0])
    config = load_config(tmp_path / "example.yaml")
    assert (config.channels, config.notes) == (("front", "left", "right", "mag"), ())


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_shipped_parameter_files_load_without_notes_and_keep_a_position_out_of_odom(path):
    config = load_config(path)
    assert (config.estimator, config.notes) == ("observer" if path.stem in ("paper", "small_array") else "kalman", ())
    assert config.fixed_frame == ("map" if config.use_position else "odom")


def test_the_demo_runs_the_shipped_paper_file():
    assert config_from_parameters(PARAMETERS) == load_config(ROOT / "config/paper.yaml")


def test_rviz_shows_relative_topics_with_stock_displays():
    displays = yaml.safe_load((ROOT / "config/gyroless.rviz").read_text())["Visualization Manager"]["Displays"]
    assert all(display["Class"].startswith("rviz_default_plugins/") for display in displays)
    assert {display["Topic"]["Value"] for display in displays if "Topic" in display} == {"view", "markers"}


@pytest.mark.ros
def test_the_nodes_import_nothing_that_apt_lacks(ros):
    modules = ("ros.bag_estimating", "ros.simulating", "estimation.observer", "estimation.kalman.filter")
    script = "import sys; " + "".join(f"import gyroless_attitude.{name}; " for name in modules) + "print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "rclpy" in imported
    assert not imported & {"rosbags", "lz4", "backports.zstd", "zstandard"}

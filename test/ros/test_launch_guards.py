"""What the launch files need is declared and checked. These run on the ROS 2 wheels, which have no launch."""

import re
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

pytest.importorskip("ament_index_python", reason="needs ROS 2")

from gyroless_attitude.ros import launch_guards as guards
from gyroless_attitude.ros.process import CRASHED, REFUSED

ROOT = Path(__file__).parents[2]


def test_every_package_that_a_launch_starts_is_declared():
    sources = "".join(path.read_text() for path in [*ROOT.glob("launch/*.py"), *ROOT.glob("*/ros/*.py")])
    started = {*re.findall(r'package="(\w+)"', sources), *map("".join, re.findall(r'\["(ros2)", "(\w+)"', sources))}
    assert {"rviz2", "ros2bag"} <= started
    assert started <= {each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}


def test_rviz_is_looked_for_in_the_index(tmp_path, monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    with pytest.raises(RuntimeError, match=r"needs RViz.*apt install ros-jazzy-rviz2"):
        guards.require_rviz()
    (tmp_path / "share/ament_index/resource_index/packages").mkdir(parents=True)
    (tmp_path / "share/ament_index/resource_index/packages/rviz2").touch()
    guards.require_rviz()


@pytest.mark.parametrize("ros2", [None, "exit 2"], ids=["no ros2", "no bag verb"])
def test_the_bag_player_is_tried(tmp_path, monkeypatch, ros2):
    monkeypatch.setenv("PATH", str(tmp_path))
    if ros2:
        (tmp_path / "ros2").write_text(f"#!/bin/sh\n{ros2}\n")
        (tmp_path / "ros2").chmod(0o755)
    with pytest.raises(RuntimeError, match=r"needs 'ros2 bag play'.*rosbag2"):
        guards.require_bag_player()


def test_a_failed_process_fails_the_launch_unless_it_was_told_to_end():
    def end(returncode, is_shutdown):
        event, context = SimpleNamespace(returncode=returncode), SimpleNamespace(is_shutdown=is_shutdown)
        return guards.when_ended("player", "next")(event, context)

    assert (end(0, False), end(-2, True)) == (["next"], [])
    with pytest.raises(RuntimeError, match="player failed with status 3"):
        end(3, False)


def test_a_node_that_respawns_fails_the_launch_only_by_refusing_to_start():
    def end(returncode):
        event, context = SimpleNamespace(returncode=returncode), SimpleNamespace(is_shutdown=False)
        return guards.when_ended("node", respawns=True)(event, context)

    assert [end(returncode) for returncode in (0, -9, -11, CRASHED)] == [[]] * 4
    with pytest.raises(RuntimeError, match="node failed"):
        end(REFUSED)
    with pytest.raises(RuntimeError, match=r"config:=FILE.*gyroless inspect"):
        guards.own_config("")

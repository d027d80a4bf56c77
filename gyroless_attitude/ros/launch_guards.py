"""What makes a launch fail cleanly. An exception ends it with status 1.

The checks come before any action is returned, since launch leaves behind the processes that it is still starting.
"""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes

from ..config.parameters import DRAFT_A_FILE
from .process import REFUSED


def existing(argument: str, path: str) -> Path:
    """The path given as a launch argument. launch_ros would skip a missing parameter file, and start without it."""
    expanded = Path(path).expanduser().absolute()
    if not path or not expanded.exists():
        raise FileNotFoundError(f"{argument}:={path} does not exist. Check the path.")
    return expanded


def own_config(path: str) -> Path:
    """The parameter file of a real array. Another array's would give a wrong attitude, and no warning."""
    if not path:
        raise RuntimeError(f"config:=FILE is needed, with the positions of your accelerometers. {DRAFT_A_FILE}")
    return existing("config", path)


def require_rviz() -> None:
    if "rviz2" not in get_packages_with_prefixes():
        raise _absent("rviz:=true needs RViz", "rviz2")


def require_bag_player() -> None:
    if not shutil.which("ros2") or subprocess.run(["ros2", "bag", "play", "--help"], capture_output=True).returncode:
        raise _absent("replay.launch.py needs 'ros2 bag play'", "rosbag2")


def when_ended(name: str, *actions: Any, respawns: bool = False) -> Callable[[Any, Any], list[Any]]:
    """For `on_exit`: do `actions`, but if the process has failed, end the launch with status 1 in place of its 0.

    One that `respawns` has failed only if it has refused to start.
    """

    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        if event.returncode == REFUSED if respawns else event.returncode:
            raise RuntimeError(f"{name} failed with status {event.returncode}. Its own words are above.")
        return list(actions)

    return on_exit


def _absent(need: str, package: str) -> RuntimeError:
    apt_name = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package}"
    return RuntimeError(f"{need}, which is not installed. Run: sudo apt install {apt_name}")

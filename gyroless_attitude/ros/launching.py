"""What the launch files share."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchDescription

from .launch_guards import require_rviz, when_ended
from .tf_frames import VIEW_FRAME, in_namespace

PACKAGE = "gyroless_attitude"


def shipped(name: str) -> str:
    """The path of a file in the package's config folder."""
    return os.path.join(get_package_share_directory(PACKAGE), "config", name)


def flag(name: str, default: str, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, choices=["true", "false"], description=description)


def describe(arguments: list[DeclareLaunchArgument], make_actions: Callable[..., list[Any]]) -> LaunchDescription:
    """Declare `arguments` and `namespace`, and call `make_actions` with their values."""
    arguments = [*arguments, DeclareLaunchArgument("namespace", default_value="", description="The nodes' namespace")]

    def with_values(context: Any) -> list[Any]:
        return make_actions(**{each.name: context.launch_configurations[each.name] for each in arguments})

    return LaunchDescription([*arguments, OpaqueFunction(function=with_values)])


def node(
    executable: str, namespace: str, config: Path, overrides: dict[str, Any], *afterwards: Any, **options: Any
) -> Node:
    """One of this package's nodes. The launch ends with it, unless other actions are to come `afterwards`."""
    parameters = [str(config), overrides] if overrides else [str(config)]
    options.setdefault("on_exit", when_ended(executable, *afterwards or [Shutdown(reason=f"{executable} has ended")]))
    return Node(
        package=PACKAGE, executable=executable, namespace=namespace, parameters=parameters, output="screen", **options
    )


def rviz_node(namespace: str, use_sim_time: bool, is_needed: bool = True) -> Node:
    """RViz in the namespace, where the relative topics of its configuration resolve to this vehicle's.

    If it `is_needed`, its failure ends the launch.
    """
    require_rviz()
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", shipped("gyroless.rviz"), "-f", in_namespace(namespace, VIEW_FRAME)],
        parameters=[{"use_sim_time": use_sim_time}],
        on_exit=when_ended("rviz2") if is_needed else None,
    )

"""The observer on a vehicle, whose own drivers publish the sensors."""

from typing import Any

from launch.actions import DeclareLaunchArgument

from gyroless_attitude.ros.launch_guards import existing
from gyroless_attitude.ros.launching import describe, flag, node, rviz_node, shipped
from launch import LaunchDescription


def actions(config: str, namespace: str, publish_tf: str, rviz: str) -> list[Any]:
    overrides = {"publish_tf": publish_tf == "true"} if publish_tf else {}
    observer = node("observer_node", namespace, existing("config", config), overrides)
    # A vehicle may be flying on the estimate, so a viewer that fails must not end it.
    return [observer, rviz_node(namespace, use_sim_time=False, is_needed=False)] if rviz == "true" else [observer]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("config", default_value=shipped("uav.yaml"), description="The parameter file"),
        DeclareLaunchArgument(
            "publish_tf",
            default_value="",
            choices=["", "true", "false"],
            description="Publish the attitude on /tf; left out, the file decides",
        ),
        flag("rviz", "false", "Show the estimate in RViz"),
    ]
    return describe(arguments, actions)

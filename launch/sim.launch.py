"""The simulator and the observer, with RViz if asked for."""

from typing import Any

from launch.actions import DeclareLaunchArgument, Shutdown

from gyroless_attitude import load_config
from gyroless_attitude.ros.launching import describe, existing, flag, node, rviz_node, shipped
from launch import LaunchDescription


def actions(config: str, namespace: str, scenario: str, rviz: str) -> list[Any]:
    path = existing("config", config or shipped("paper.yaml" if scenario in ("", "paper") else "uav.yaml"))
    nodes = [
        node("observer_node", namespace, path, {"publish_tf": True}, on_exit=Shutdown()),
        node("sim_node", namespace, path, {"scenario": scenario} if scenario else {}, on_exit=Shutdown()),
    ]
    if rviz == "true":
        nodes.append(rviz_node(namespace, load_config(path, namespace=namespace), use_sim_time=False))
    return nodes


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(
            "config",
            default_value="",
            description="Both nodes' parameter file; left out, paper.yaml for the paper's scenario, else uav.yaml",
        ),
        DeclareLaunchArgument(
            "scenario",
            default_value="",
            description="paper, hover, aerobatic, spin or calibration; left out, the file's, else paper",
        ),
        flag("rviz", "false", "Show the estimate and the truth in RViz"),
    ]
    return describe(arguments, actions)

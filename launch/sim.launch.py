"""The simulator and the observer, with RViz if asked for."""

from typing import Any

from launch.actions import DeclareLaunchArgument

from gyroless_attitude.ros.launch_guards import existing
from gyroless_attitude.ros.launching import describe, flag, node, rviz_node, shipped
from launch import LaunchDescription

# By scenario, for when no file is given. Any other takes uav.yaml, which describes a multirotor.
FILES = {"": "paper.yaml", "failing_gyro": "gyroscope.yaml"}
FILES |= {scenario: f"{scenario}.yaml" for scenario in ("paper", "orbit", "satellite")}
VEHICLES = dict.fromkeys(("turn", "loops"), "fixed_wing")
VEHICLES |= dict.fromkeys(("car", "boat", "spin", "calibration", "rocket", "ball"), "any")


def actions(config: str, namespace: str, scenario: str, rviz: str) -> list[Any]:
    path = existing("config", config or shipped(FILES.get(scenario, "uav.yaml")))
    vehicle = {"vehicle": VEHICLES[scenario]} if scenario in VEHICLES and not config else {}
    nodes = [
        node("observer_node", namespace, path, {"publish_tf": True, **vehicle}),
        node("sim_node", namespace, path, {"scenario": scenario, **vehicle} if scenario else {}),
    ]
    return [*nodes, rviz_node(namespace, use_sim_time=False)] if rviz == "true" else nodes


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(
            "config",
            default_value="",
            description="Both nodes' parameter file; left out, a shipped one that suits the scenario",
        ),
        DeclareLaunchArgument(
            "scenario",
            default_value="",
            description="One of gyroless simulate's, such as hover or failing_gyro; left out, the file's, else paper",
        ),
        flag("rviz", "false", "Show the estimate and the truth in RViz"),
    ]
    return describe(arguments, actions)

"""The observer on a vehicle, whose own drivers publish the sensors. It is started again if it dies."""

import tempfile
from typing import Any

from launch.actions import DeclareLaunchArgument, RegisterEventHandler
from launch.event_handlers import OnShutdown

from gyroless_attitude.ros.launch_guards import own_config, when_ended
from gyroless_attitude.ros.launching import describe, flag, node, rviz_node
from gyroless_attitude.ros.memory import MEMORY_VARIABLE
from launch import LaunchDescription

RESPAWN_DELAY = 0.2  # s, in which a refusal ends the launch before the node is started again


def actions(config: str, namespace: str, publish_tf: str, rviz: str) -> list[Any]:
    overrides = {"publish_tf": publish_tf == "true"} if publish_tf else {}
    path, folder = own_config(config), tempfile.TemporaryDirectory(prefix="gyroless-")
    observer = node(
        "observer_node",
        namespace,
        path,
        overrides,
        respawn=True,
        respawn_delay=RESPAWN_DELAY,
        on_exit=when_ended("observer_node", respawns=True),
        # So the frame lasts as long as the launch, however the node has ended.
        additional_env={MEMORY_VARIABLE: f"{folder.name}/memory"},
    )
    # A vehicle may be flying on the estimate, so a viewer that fails must not end it.
    viewers = [rviz_node(namespace, use_sim_time=False, is_needed=False)] if rviz == "true" else []
    return [RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup())), observer, *viewers]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("config", default_value="", description="Your array's parameter file; required"),
        DeclareLaunchArgument(
            "publish_tf",
            default_value="",
            choices=["", "true", "false"],
            description="Publish the attitude on /tf; left out, the file decides",
        ),
        flag("rviz", "false", "Show the estimate in RViz"),
    ]
    return describe(arguments, actions)

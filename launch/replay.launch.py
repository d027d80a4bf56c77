"""The observer on simulated time, fed by `ros2 bag play`."""

import tempfile
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessIO, OnShutdown

from gyroless_attitude import load_config
from gyroless_attitude.ros.launch_guards import existing, own_config, require_bag_player, when_ended
from gyroless_attitude.ros.launching import describe, flag, node, rviz_node
from gyroless_attitude.ros.player import play_command, qos_overrides
from launch import LaunchDescription

PLAYERS_GRACE = 5.0  # s that the player may outlast the node


def actions(bag: str, config: str, namespace: str, rate: str, loop: str, rviz: str) -> list[Any]:
    recording, path = existing("bag", bag), own_config(config)
    parameters = load_config(path, namespace=namespace)
    command = play_command(recording, parameters, namespace, rate, loop == "true")
    require_bag_player()
    viewers = [rviz_node(namespace, use_sim_time=True)] if rviz == "true" else []

    overrides = tempfile.NamedTemporaryFile("w", prefix="gyroless-", suffix=".yaml")  # noqa: SIM115
    overrides.write(qos_overrides(parameters, namespace))
    overrides.flush()
    # The node sees the bag's end a moment before the player's process ends, or a moment after.
    running, shut_down = ["player", "node"], Shutdown(reason="the bag has ended")

    def end_with_the_last(_: Any) -> list[Any]:
        running.pop()
        return [] if running else [shut_down]

    player = ExecuteProcess(
        cmd=[*command, "--qos-profile-overrides-path", overrides.name],
        output="screen",
        on_exit=when_ended("ros2 bag play", OpaqueFunction(function=end_with_the_last)),
    )
    # It starts the paused player once their topics have matched, and ends when the last estimate is out.
    afterwards = OpaqueFunction(function=end_with_the_last), TimerAction(period=PLAYERS_GRACE, actions=[shut_down])
    observer = node("replay_node", namespace, path, {"use_sim_time": True, "await_viewer": bool(viewers)}, *afterwards)

    # A node that refuses to start must leave nothing behind, and launch overlooks a process that is still starting.
    def play_once_listening(event: Any) -> ExecuteProcess | None:
        return player if b"Listening to " in event.text else None

    when_ready = OnProcessIO(target_action=observer, on_stdout=play_once_listening, on_stderr=play_once_listening)
    at_the_end = OnShutdown(on_shutdown=lambda *_: overrides.close())
    return [RegisterEventHandler(when_ready), RegisterEventHandler(at_the_end), observer, *viewers]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("bag", description="The ROS 2 bag to play"),
        DeclareLaunchArgument("config", default_value="", description="Your array's parameter file; required"),
        DeclareLaunchArgument("rate", default_value="1.0", description="Playback speed, as a multiple of real time"),
        flag("loop", "false", "Play the bag again and again"),
        flag("rviz", "false", "Show the estimate in RViz"),
    ]
    return describe(arguments, actions)

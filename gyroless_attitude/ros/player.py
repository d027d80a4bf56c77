"""How replay.launch.py runs `ros2 bag play`, and what `replay_node` may rely on."""

from __future__ import annotations

from pathlib import Path

import yaml

from ..config import Config

RESUME = "/rosbag2_player/resume"

_TRUTH = ("truth/attitude", "truth/angular_velocity", "truth/pose")
_HAND_OVER = 30_000  # ms for the subscribers to confirm the last messages
# A subscriber that matches late, or stalls, is sent what it has missed: up to 20 s of it at 1 kHz.
_KEPT = {"reliability": "reliable", "durability": "transient_local", "history": "keep_last", "depth": 20_000}


def play_command(bag: Path, config: Config, namespace: str, rate: str, loop: bool) -> list[str]:
    """Play only the inputs and the truth, since a bag may hold an earlier run's estimates under the new ones' names.

    The player starts paused, and ends once its messages have been received.
    """
    names = _played_names((*config.topics, *_TRUTH), namespace)
    remaps = [f"{recorded}:={played}" for recorded, played in names.items() if recorded != played]
    command = ["ros2", "bag", "play", str(bag), "--clock", "100", "--rate", rate, "--disable-keyboard-controls"]
    command += ["--start-paused", "--wait-for-all-acked", str(_HAND_OVER), "--topics", *names]
    return command + ["--loop"] * loop + (["--remap", *remaps] if remaps else [])


def qos_overrides(config: Config, namespace: str) -> str:
    """The text of a file for `--qos-profile-overrides-path`. Sensors are mostly recorded as best effort."""
    return yaml.safe_dump({name: dict(_KEPT) for name in _played_names(config.topics, namespace)})


def _played_names(topics: tuple[str, ...], namespace: str) -> dict[str, str]:
    """By each name that a topic may have been recorded under, in the namespace or in none, the node's name for it."""
    prefix, names = f"/{namespace.strip('/')}".rstrip("/"), dict[str, str]()
    for topic in (topic.replace("~", "observer_node") for topic in topics):
        played = topic if topic.startswith("/") else f"{prefix}/{topic}"
        names |= {played: played, f"/{topic.lstrip('/')}": played}
    return names

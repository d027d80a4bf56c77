"""Writes estimates or simulated readings: as CSV if the name ends in .csv, and otherwise as a ROS 2 bag."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..config import Config
from ..data import cdr
from ..data.estimates import Estimates
from ..data.input_types import input_encoders, input_topics, topic_doubles
from ..data.messages import Messages, Truth
from ..data.output_topics import Output, Signal, outputs, signals
from .bag_writer import write_bag
from .csv_header import TRUTH_ATTITUDE_COLUMNS, TRUTH_RATE_COLUMNS, axes
from .csv_writer import CsvWriter
from .topics import TRUTH_ATTITUDE, TRUTH_RATE, full_name

# Properties of Estimates, which follow the quaternion and the angular velocity as columns of the same name.
_MOTION = ("angular_acceleration", "specific_force")
_UNCERTAINTY = ("attitude_stddev", "angular_velocity_stddev")


def is_csv(path: Path) -> bool:
    return path.name.lower().endswith(".csv")


@contextmanager
def estimate_sink(path: Path, config: Config) -> Iterator[Callable[[Estimates], None]]:
    """Yield a function that appends estimates. A bag gets the topics that `observer_node` publishes per sample."""
    if is_csv(path):
        further = _MOTION + (_UNCERTAINTY if config.estimator == "kalman" else ())
        names = ["qx", "qy", "qz", "qw", "wx", "wy", "wz", *(column for name in further for column in axes(name))]
        properties = ("quaternion_xyzw", "angular_velocity", *further)
        if config.estimates_pose:
            names, properties = [*names, "px", "py", "pz", "vx", "vy", "vz"], (*properties, "position", "velocity")
        names, properties = [*names, "ready", "resets"], (*properties, "ready", "resets")
        with path.open("w", encoding="ascii", newline="") as file:
            table = CsvWriter(file, names)
            yield lambda estimates: table.write(
                estimates.stamp_ns, np.column_stack([getattr(estimates, p) for p in properties])
            )
        return

    topics: list[Signal | Output] = [*signals(), *outputs(config, config.fixed_frame, config.frame_id)]
    with write_bag(path, {f"/{output.topic}": output.encoder for output in topics}) as bag:

        def write(estimates: Estimates) -> None:
            parts = [output.messages(estimates) for output in topics]
            order = np.argsort(np.concatenate([rows for rows, _ in parts]), kind="stable")
            bag.write([(estimates.stamp_ns[rows], doubles) for rows, doubles in parts], order)

        yield write


@contextmanager
def simulation_sink(path: Path, config: Config) -> Iterator[Callable[[Messages, Truth], None]]:
    """Yield a function that appends messages on `config.channels`, and truth with a row for each of their stamps."""
    if is_csv(path):
        names = [column for name in config.channels for column in axes(name)]
        with path.open("w", encoding="ascii", newline="") as file:
            table = CsvWriter(file, [*names, *TRUTH_ATTITUDE_COLUMNS, *TRUTH_RATE_COLUMNS])

            def write_rows(messages: Messages, truth: Truth) -> None:
                readings = np.full((len(truth.stamp_ns), len(config.channels), 3), np.nan)
                readings[np.searchsorted(truth.stamp_ns, messages.stamp_ns), messages.channel] = messages.xyz
                columns = (readings.reshape(-1, len(names)), truth.quaternion_xyzw, truth.angular_velocity)
                table.write(truth.stamp_ns, np.hstack(columns))

            yield write_rows
        return

    inputs = input_topics(config, [full_name(topic, "") for topic in config.topics])
    by_channel = input_encoders(config, config.fixed_frame)
    encoders = {topic.name: by_channel[topic.channels[0]] for topic in inputs}
    encoders[f"/{TRUTH_ATTITUDE}"] = cdr.QuaternionStampedEncoder(config.fixed_frame)
    encoders[f"/{TRUTH_RATE}"] = cdr.Vector3StampedEncoder(config.frame_id)
    if len(encoders) < len(inputs) + 2:
        raise InputError(f"Two of the topics {', '.join(config.topics)} and the truth's have one name. Rename one.")
    with write_bag(path, encoders) as bag:

        def write_messages(messages: Messages, truth: Truth) -> None:
            parts = (topic_doubles(topic, messages) for topic in inputs)
            topics = [(messages.stamp_ns[rows], doubles) for rows, doubles in parts]
            topics += [(truth.stamp_ns, truth.quaternion_xyzw), (truth.stamp_ns, truth.angular_velocity)]
            bag.write(topics, order=np.argsort(np.concatenate([stamps for stamps, _ in topics]), kind="stable"))

        yield write_messages

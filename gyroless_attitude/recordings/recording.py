"""What a recording offers, whatever its format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..base.arrays import Ints
from ..config import Config
from ..data.fix_messages import Origin
from ..data.messages import Messages, Truth


@dataclass(frozen=True)
class TopicInfo:
    """A topic, or a CSV file's `<name>_x`, `_y` and `_z` columns, whose type is "csv"."""

    name: str
    type: str
    count: int
    stem: str = field(default="", compare=False)  # the columns' plain name without the axis, whatever the file's is
    unit: str = field(default="", compare=False)  # as the columns' titles give it
    has_rate: bool = field(default=False, compare=False)  # it is an `Imu`, and its angular velocity was kept


@dataclass(frozen=True)
class Batch:
    """The next stretch of a recording."""

    messages: Messages  # in the order recorded; `channel` is an index into the topics asked for
    truth: Truth | None
    progress: float  # 0 to 1


class Notes(list[str]):
    """Remarks for the user, each made once however often the recording is read."""

    def add(self, note: str) -> None:
        if note not in self and len(self) < 50:
            self.append(note)


class Recording(ABC):
    """An open recording, which can be read any number of times."""

    def __init__(self, path: Path, namespace: str | None, config: Config | None) -> None:
        self.path, self._namespace, self._config = path, namespace, config
        self.notes = Notes()  # complete after reading

    @property
    @abstractmethod
    def topics(self) -> list[TopicInfo]:
        """Every topic, with its exact number of messages."""

    @abstractmethod
    def names(self, config: Config) -> list[str]:
        """The topic under which each of `config.channels` is looked for."""

    @abstractmethod
    def resolve(self, config: Config) -> list[str | None]:
        """The recording's topic for each of `config.channels`, or None where it has none."""

    @abstractmethod
    def describe_missing(self, config: Config) -> str | None:
        """Which of `config.channels` the recording lacks, what it has instead, and the remedy."""

    @abstractmethod
    def read(self, topics: Sequence[str | None]) -> Iterator[Batch]:
        """The messages of `topics`, and the truth where there is any, in bounded memory."""

    def receipts(self, topics: Collection[str]) -> Iterator[tuple[str, Ints]]:
        """When a recorder received the messages of `topics`, of any type: pieces of a name and times (N,) in ns."""
        return iter(())

    def deserialised(self, topic: str, type_name: str) -> Iterator[Any]:
        """A bag's messages on a topic, as objects of a standard type, in the file's order. A malformed one is None."""
        return iter(())

    def _role(self, topics: Sequence[str | None], channel: int, is_imu: bool) -> tuple[str, str, Origin]:
        """Which reading of a message that holds two is meant, and the world's frame and origin.

        Odometry is a velocity and an Imu an accelerometer, unless the topic is configured as the other alone, or is
        asked for a second time.
        """
        config, topic = self._config, topics[channel]
        inputs = zip(config.inputs, self.names(config), strict=True) if config else ()
        first, second = ("accelerometer", "gyroscope") if is_imu else ("velocity", "position")
        is_second = topic in topics[:channel] or [one.kind for one, name in inputs if name == topic] == [second]
        world = config or Config()
        return second if is_second else first, world.world_frame, Origin(world.origin)

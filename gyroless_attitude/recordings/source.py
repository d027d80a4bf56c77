"""Opens a bag or a CSV file, going by its content and not by its name."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .bag_files import is_storage
from .bag_reader import Bag
from .csv_reader import CsvFile
from .recording import Batch, Recording, TopicInfo

__all__ = ["Batch", "Recording", "TopicInfo", "open_recording"]


@contextmanager
def open_recording(path: str | os.PathLike[str], namespace: str | None = None) -> Iterator[Recording]:
    """Open a ROS 2 bag (a folder or one of its files), a ROS 1 bag or a CSV file. Nothing is written beside it.

    `namespace` chooses the vehicle in a bag that holds several. Raises InputError if the recording cannot be read.
    """
    path = Path(path)
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if not path.is_dir() and not is_storage(path):
        yield CsvFile(path)
        return
    with tempfile.TemporaryDirectory(prefix="gyroless-") as scratch:
        yield Bag(path, Path(scratch), namespace)

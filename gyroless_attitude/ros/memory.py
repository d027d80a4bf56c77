"""What a node passes on to the one that takes its place, so that a restart in flight keeps its frame."""

from __future__ import annotations

import contextlib
import json
import os
import tempfile
import time
from pathlib import Path
from typing import Any

from rclpy.node import Node

MEMORY_VARIABLE = "GYROLESS_MEMORY"  # names a file that is read whatever its age, and never deleted
_SAME_FLIGHT = 60.0  # s since a node died, after which the vehicle may be anywhere


class Memory:
    """A small file for each user, domain and node. It outlives a crash, but not an orderly end.

    Attributes:
        recalled: what the last node left; empty if there was none.
    """

    def __init__(self, node: Node) -> None:
        given, self._logger = os.environ.get(MEMORY_VARIABLE), node.get_logger()
        name = f"gyroless-{os.getuid()}-{node.context.get_domain_id()}{node.get_fully_qualified_name()}"
        self._path, self._lasts = Path(given or Path(tempfile.gettempdir(), name.replace("/", "-"))), bool(given)
        self._kept: dict[str, Any] = {}
        self.recalled: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError):
            status = self._path.stat()
            if self._lasts or (status.st_uid == os.getuid() and abs(time.time() - status.st_mtime) < _SAME_FLIGHT):
                self.recalled = json.loads(self._path.read_bytes())

    def keep(self, **state: Any) -> None:
        """Write the state if it has changed. A reader finds all of the old or all of the new."""
        if state == self._kept:
            return
        self._kept = state
        try:
            with tempfile.NamedTemporaryFile("w", dir=self._path.parent, prefix="gyroless-", delete=False) as file:
                json.dump(state, file)
            os.replace(file.name, self._path)
        except OSError as error:
            self._logger.warning(f"A restart would lose the origin: {error}. Set origin, or {MEMORY_VARIABLE}.")

    def refresh(self) -> None:
        """Mark the node as alive now."""
        with contextlib.suppress(OSError):
            os.utime(self._path)

    def close(self) -> None:
        if not self._lasts:
            with contextlib.suppress(OSError):
                self._path.unlink()

"""A bag's `/tf_static`, and the frames that its topics' messages name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from transforms3d.affines import compose
from transforms3d.quaternions import quat2mat

from ..base.arrays import Floats
from .recording import Recording, TopicInfo

_MOST_MESSAGES = 10_000  # of one /tf_static


@dataclass(frozen=True)
class StaticFrames:
    """One or more trees of frames."""

    links: dict[str, tuple[str, Floats]]  # by child: its parent, and T_parent_child (4, 4)

    @property
    def names(self) -> set[str]:
        return {*self.links, *(parent for parent, _ in self.links.values())}

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to its tree's root."""
        frames = [frame]
        while frames[-1] in self.links and self.links[frames[-1]][0] not in frames:
            frames.append(self.links[frames[-1]][0])
        return frames

    def transform(self, target: str, source: str) -> Floats | None:
        """T_target_source (4, 4), or None if no chain joins the two."""
        up, down = self.lineage(source), self.lineage(target)
        ancestor = next((frame for frame in up if frame in down), None)
        if ancestor is None or source not in self.names:
            return None
        T_ancestor_source, T_ancestor_target = np.eye(4), np.eye(4)
        for T, frames in ((T_ancestor_source, up), (T_ancestor_target, down)):
            for frame in frames[: frames.index(ancestor)]:
                T[:] = self.links[frame][1] @ T
        return np.asarray(np.linalg.solve(T_ancestor_target, T_ancestor_source))

    def body(self, sensors: Sequence[str], wanted: str | None) -> str | None:
        """In the tree that holds most of `sensors`: `wanted`, else `base_link`, else their nearest common ancestor."""
        roots = [self.lineage(frame)[-1] for frame in sensors if frame in self.names]
        if not roots:
            return None
        root = max(roots, key=roots.count)
        tree = sorted(frame for frame in self.names if self.lineage(frame)[-1] == root)
        if wanted in tree:
            return wanted
        lineages = [self.lineage(frame) for frame in sensors if frame in tree]
        common = [frame for frame in lineages[0] if all(frame in lineage for lineage in lineages)]
        return next((frame for frame in (*common, *tree) if frame.endswith("base_link")), common[0])


def read_static_frames(recording: Recording, sensor_topic: str) -> StaticFrames | None:
    """None with no `/tf_static`. One in the namespace of `sensor_topic` overrules the global one and hides others."""
    topics = [topic.name for topic in recording.topics if topic.name.endswith("/tf_static") and topic.count]
    own = [name for name in topics if sensor_topic.startswith(name.removesuffix("tf_static"))]
    links = {}
    for name in sorted(own, key=len) or topics:
        for message in islice(recording.deserialised(name, "tf2_msgs/msg/TFMessage"), _MOST_MESSAGES):
            try:
                links.update(dict(map(_link, message.transforms)))
            except (AttributeError, ValueError):
                recording.notes.add(f"A message on {name} is damaged or holds no valid transform, and was left out.")
    return StaticFrames(links) if links else None


def frame_of(recording: Recording, topic: TopicInfo) -> str:
    """The frame in which a stamped topic's first message was measured; empty if it names none."""
    for message in filter(None, islice(recording.deserialised(topic.name, topic.type), 10)):
        return str(getattr(message, "child_frame_id", message.header.frame_id)).lstrip("/")
    return ""


def _link(stamped: Any) -> tuple[str, tuple[str, Floats]]:
    """A TransformStamped's child, with its parent and T_parent_child (4, 4). tf2 ignores a leading slash."""
    p, q = stamped.transform.translation, stamped.transform.rotation
    translation, quaternion_wxyz = (p.x, p.y, p.z), (q.w, q.x, q.y, q.z)
    if not (np.abs(translation + quaternion_wxyz) < 1e9).all() or np.linalg.norm(quaternion_wxyz) < 0.5:
        raise ValueError(stamped.child_frame_id)
    T_parent_child = compose(translation, quat2mat(quaternion_wxyz), np.ones(3))
    return stamped.child_frame_id.lstrip("/"), (stamped.header.frame_id.lstrip("/"), T_parent_child)

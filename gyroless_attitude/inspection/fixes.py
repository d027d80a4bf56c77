"""Which of a recording's topics give the vehicle's velocity and position."""

from __future__ import annotations

import re

from ..recordings.csv_streams import WORDS
from ..recordings.recording import TopicInfo
from ..recordings.topics import full_name

# The types that serve, the likeliest first. Types that hold any vector need a telling name too.
_TYPES = {
    "velocity": ("TwistWithCovarianceStamped", "TwistStamped", "Odometry", "Vector3Stamped", "csv"),
    "position": ("NavSatFix", "PoseStamped", "Odometry", "PointStamped", "csv"),
}
_VELOCITY = r"(?<!le)vel"
_NO_MEASUREMENT = r"cmd|command|setpoint|target|goal|desired|clicked|home|origin|truth|angular|body"


def find_fixes(topics: list[TopicInfo], namespace: str | None) -> dict[str, list[str]]:
    """The candidates for `velocity` and for `position`, the likeliest first: a receiver's before a filter's."""
    names = [topic.name for topic in topics]
    own = {
        name.removesuffix("attitude") + end
        for name in names
        if name.endswith("/attitude")
        for end in ("pose", "odometry")
    }
    prefix = full_name("", namespace or "").rstrip("/") + "/"
    found = {}
    for kind, types in _TYPES.items():
        ranked = []
        for topic in topics:
            name, its_type = topic.name.removeprefix(prefix).lower(), topic.type.split("/")[-1]
            if its_type not in types or not topic.count or topic.name in own or re.search(_NO_MEASUREMENT, name):
                continue
            if its_type == "csv":
                fits = name == kind or topic.stem in (f"field_{word}" for word in WORDS[kind])
            else:
                fits = topic.name.startswith(prefix) and (
                    its_type != "Vector3Stamped" or bool(re.search(_VELOCITY, name))
                )
            if fits:
                rank = name != kind, not re.search("gps|gnss|fix|blox", name), types.index(its_type), "raw" not in name
                ranked.append((rank, topic.name))
        found[kind] = [name for _, name in sorted(ranked)]
    return found

"""The TF frames of a node in a namespace."""

from __future__ import annotations

from ..config import Config

VIEW_FRAME = "gyroless_view"  # at the body's origin, with its axes east, north and up


def frames_in(namespace: str, config: Config) -> tuple[str, str]:
    """The world's frame and the body's.

    A frame left at its default takes the namespace as a prefix, so that two vehicles can share a parameter file.
    Any other is used as given, less a leading slash, which TF forbids: `/odom` is plain `odom` in every namespace.
    """
    pairs = ((config.fixed_frame, Config.fixed_frame), (config.frame_id, Config.frame_id))
    world, body = (in_namespace(namespace if frame == default else "", frame) for frame, default in pairs)
    return world, body


def in_namespace(namespace: str, frame: str) -> str:
    return f"{namespace.strip('/')}/{frame}".lstrip("/")

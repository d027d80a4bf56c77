"""The picture on the topic `view`: what the estimate is, and whether to trust it.

It is drawn in a frame that moves with the body but stays east, north and up, and always at one size. So a camera
that stands still in that frame suits any array, world frame and speed. Lengths here are metres in the picture.
"""

from __future__ import annotations

import math
import textwrap
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from transforms3d.quaternions import qconjugate, qmult, quat2mat
from visualization_msgs.msg import Marker

from ..base.arrays import Floats
from ..config import Config
from ..data.estimates import Estimates
from ..geometry.frames import R_world_enu, quaternion_world_enu_xyzw
from . import markers
from .diagnostics import Report

_HEALTH_COLOURS = {
    DiagnosticStatus.OK: (0.3, 0.9, 0.4, 1.0),
    DiagnosticStatus.WARN: (1.0, 0.7, 0.1, 1.0),
    DiagnosticStatus.ERROR: (1.0, 0.25, 0.2, 1.0),
    DiagnosticStatus.STALE: (0.65, 0.65, 0.65, 1.0),
}
_WHITE, _FAINT = (0.95, 0.95, 0.95, 1.0), (0.55, 0.58, 0.62, 1.0)
_TILT_COLOUR, _HEADING_COLOUR, _PATH_COLOUR = (0.2, 0.85, 1.0, 1.0), (1.0, 0.9, 0.3, 1.0), (1.0, 0.5, 0.7, 1.0)

# A paper aeroplane with its nose along x and its fin along z. Its colours are none of the sensors'.
_NOSE, _TAIL, _LEFT, _RIGHT = (1.5, 0, 0), (-0.55, 0, 0), (-0.85, 0.85, 0), (-0.85, -0.85, 0)
_FACES = np.array([(_NOSE, _LEFT, _TAIL), (_NOSE, _TAIL, _RIGHT), ((0.1, 0, 0), _TAIL, (-0.85, 0, 0.6))], float)
_FACE_COLOURS = [(0.42, 0.47, 0.58, 1.0), (0.29, 0.33, 0.43, 1.0), (0.25, 0.45, 0.95, 1.0)]
_EDGES, _EDGE_COLOUR = _FACES[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 3), (0.45, 0.62, 1.0, 1.0)
_GHOST_SIZE = 1.25  # times the estimate's

_HORIZON, _CONE = 2.0, 1.5  # the radius of the level ring, and the height of the tilt's cone
_SPIN = 0.9  # the rate's arrow reaches twice as far at most
_SIGMAS = 3
_WIDEST_CONE = math.radians(80)
_ROUND = np.linspace(0, 2 * np.pi, 25)  # rad, in steps of 15°
_LETTERS, _LINE, _WIDTH, _MOST_LINES = 0.17, 0.2, 70, 3  # the text's height and pitch, and its characters and lines
_HEADLINE_AT, _FIGURES_AT, _INPUTS_AT = 1.95, -1.9, 2.85  # above, below and left of the body, as RViz first shows it
_FIGURE_LINE, _MOST_FIGURES = 0.24, 5
_CAMERA_LEFT = np.array([-0.6, -0.8, 0.0])  # by the Yaw in gyroless.rviz
_CAMERA_UP = np.array([-0.38, 0.29, 0.88])  # by its Pitch too
_LIST_HEIGHT, _FILL = 4.0, 0.75  # of the inputs' list at most, and the share of a row that its letters take
_PATH_STEP_NS, _PATH_POINTS = 200_000_000, 150  # half a minute of it
_PATH_REACH = 2.4  # a longer path is shrunk to this
_UNMOVED = markers.pose_of()

_Part = tuple[list[Marker], list[tuple[str, markers.Colour]]]  # shapes, and the figures that go with them


def health_colour(report: Report, subject: str) -> markers.Colour:
    return _HEALTH_COLOURS[report.levels.get(subject, DiagnosticStatus.STALE)]


class Scene:
    """Makes the markers. It keeps the path, and what changes only with the diagnostics."""

    def __init__(self, config: Config) -> None:
        self._config, self._R_enu_world = config, R_world_enu(config.world_frame).T
        self._enu_world_wxyz = qconjugate(np.roll(quaternion_world_enu_xyzw(config.world_frame), 1))
        self._world = markers.pose_of(quaternion_xyzw=np.roll(self._enu_world_wxyz, -1))
        # An array that lies far from the body's origin is drawn about its own centre, or it would be one dot.
        centre = config.positions.mean(axis=0)
        is_remote = np.linalg.norm(centre) > 2 * np.linalg.norm(config.positions - centre, axis=1).max()
        places = config.positions - centre * is_remote
        self._places = places / np.linalg.norm(places, axis=1).max()
        self._path: deque[Floats] = deque(maxlen=_PATH_POINTS)
        self._path_stamp_ns = 0

        origin = markers.pose_of()
        self._body = markers.shape("body", Marker.TRIANGLE_LIST, _FACES.reshape(-1, 3), 1.0, _WHITE, origin)
        self._body.colors = markers.colours([colour for colour in _FACE_COLOURS for _ in range(3)])
        # Faces have no thickness, while lines keep their width from every side.
        self._edges = markers.lines("body/edges", _EDGES, 0.04, _EDGE_COLOUR, origin)
        self._ghost = markers.lines("truth", _GHOST_SIZE * _EDGES, 0.015, _WHITE, origin)
        self._surroundings = list(self._horizon())
        self.set_health(Report({}, []))

    def set_health(self, report: Report) -> None:
        """Take the colours of the sensors and the words above the body from the diagnostics."""
        self._report, colour = report, partial(health_colour, report)
        self._health = [colour(sensor.name) for sensor in self._config.accelerometers]
        self._array = markers.array(self._places, 1.0, self._health, markers.pose_of())
        self._words = []
        names = self._config.channels
        pitch = min(_LETTERS / _FILL, _LIST_HEIGHT / len(names))
        self._labels = _INPUTS_AT * _CAMERA_LEFT + np.outer(len(names) / 2 - np.arange(len(names)), pitch * _CAMERA_UP)
        for name, place in zip(names, self._labels, strict=True):
            self._words.append(markers.text("inputs", name, place, _FILL * pitch, colour(name)))

        verdicts = {DiagnosticStatus.OK: "OK", DiagnosticStatus.WARN: "WARNING", DiagnosticStatus.ERROR: "ERROR"}
        verdict = verdicts.get(report.levels.get("estimator", b""), "WAITING")
        cause = "".join(each.message.removesuffix(each.remedy) for each in report.findings[:1])
        lines = textwrap.wrap(cause, _WIDTH, max_lines=_MOST_LINES, placeholder=" ...")
        more = f" ({len(report.findings)} findings)" if report.findings[1:] else ""
        place = (0, 0, _HEADLINE_AT + _LINE * len(lines) / 2)
        self._words.append(
            markers.text("finding", "\n".join([verdict + more, *lines]), place, _LETTERS, colour("estimator"))
        )
        for number, marker in enumerate(self._words):
            marker.id = number

    def withdraw_ok(self) -> None:
        """The estimate is no longer ready, and the next report is up to a second away."""
        levels, findings = self._report
        if levels.get("estimator") == DiagnosticStatus.OK:
            self.set_health(Report({**levels, "estimator": DiagnosticStatus.STALE}, findings))

    def draw(self, estimate: Estimates | None, truth_xyzw: Floats | None, sightings: markers.Sightings) -> list[Marker]:
        """All markers, for one estimate or before the first. `truth_xyzw` (4,) is body to world at its stamp."""
        if estimate is None:
            return [*self._surroundings, *self._words]
        attitude_wxyz, rate = self._in_enu(estimate.quaternion_xyzw), estimate.angular_velocity
        body, R_enu_body = markers.pose_of(quaternion_xyzw=np.roll(attitude_wxyz, -1)), quat2mat(attitude_wxyz)
        for marker in (self._body, self._edges, *self._array):
            marker.pose = body
        spin = markers.rate_arrow(rate, _SPIN, body)
        tip = spin.points[1]
        spin.points = [*markers.points([(-tip.x, -tip.y, -tip.z)]), tip]  # or the wings could hide all of it
        drawn = [*self._surroundings, *self._words, self._body, self._edges, *self._array, spin]
        drawn += markers.direction_arrows(sightings, rate, 1.0, self._world, body)
        # Names at the balls would overlap from some side, so a line leads from the list to each that is unwell.
        for row, (sensor, colour) in enumerate(zip(self._config.accelerometers, self._health, strict=True)):
            is_unwell = colour in (_HEALTH_COLOURS[DiagnosticStatus.WARN], _HEALTH_COLOURS[DiagnosticStatus.ERROR])
            name = f"accelerometers/{sensor.name}"
            ends = self._labels[row] - 2 * _LETTERS * _CAMERA_LEFT, R_enu_body @ self._places[row]
            drawn.append(markers.lines(name, ends, 0.01, colour, _UNMOVED) if is_unwell else markers.absent(name))

        figures = [(f"rate {math.hypot(*rate):.2f} rad/s", markers.RATE_COLOUR)]
        for parts, its_figures in (
            self._uncertainty(estimate.attitude_covariance, R_enu_body),
            self._truth(truth_xyzw, attitude_wxyz),
            self._flown(int(estimate.stamp_ns), estimate.position),
        ):
            drawn += parts
            figures += its_figures
        for row, (words, colour) in enumerate(figures):
            drawn.append(
                markers.text(f"figures/{row}", words, (0, 0, _FIGURES_AT - row * _FIGURE_LINE), _LETTERS, colour)
            )
        return [*drawn, *(markers.absent(f"figures/{row}") for row in range(len(figures), _MOST_FIGURES))]

    def forget_path(self) -> None:
        self._path.clear()

    def _in_enu(self, quaternion_xyzw: Floats) -> Floats:
        """(4,) w, x, y, z: body to east-north-up, from body to world."""
        return np.asarray(qmult(self._enu_world_wxyz, np.roll(quaternion_xyzw, 1)))

    def _horizon(self) -> Iterator[Marker]:
        ring = _HORIZON * _on_circle(np.linspace(0, 2 * np.pi, 49))
        yield markers.lines("horizon", ring, 0.012, _FAINT, markers.pose_of(), is_joined=True)
        if self._config.vehicle != "spacecraft":
            for letter, place in zip("ENWS", 1.1 * _HORIZON * _on_circle(_ROUND[:-1:6]), strict=True):
                yield markers.text(f"horizon/{letter}", letter, place, _LETTERS, _FAINT)

    def _uncertainty(self, covariance: Floats | None, R_enu_body: Floats) -> _Part:
        """From the covariance (3, 3) of small turns about the world's axes."""
        if covariance is None:
            return [], []
        covariance = self._R_enu_world @ covariance @ self._R_enu_world.T
        tilt, heading = _SIGMAS * np.sqrt(np.abs([np.linalg.eigvalsh(covariance[:2, :2])[-1], covariance[2, 2]]))
        shapes = [_tilt_cone(tilt), _heading_wedge(math.atan2(R_enu_body[1, 0], R_enu_body[0, 0]), heading)]
        return shapes, [(_bound("tilt", tilt), _TILT_COLOUR), (_bound("heading", heading), _HEADING_COLOUR)]

    def _truth(self, truth_xyzw: Floats | None, attitude_wxyz: Floats) -> _Part:
        if truth_xyzw is None:
            return [markers.absent("truth")], []
        truth_wxyz = self._in_enu(truth_xyzw)
        self._ghost.pose = markers.pose_of(quaternion_xyzw=np.roll(truth_wxyz, -1))
        error = math.degrees(2 * math.acos(min(abs(float(truth_wxyz @ attitude_wxyz)), 1.0)))
        return [self._ghost], [(f"{error:.1f}° from the truth (outline)", _WHITE)]

    def _flown(self, stamp_ns: int, position: Floats | None) -> _Part:
        """The path that ends at `position` (3,), in m in the world frame."""
        if position is None or not np.isfinite(position).all():
            self._path.clear()
            return [markers.absent("path")], []
        if stamp_ns < self._path_stamp_ns:
            self._path.clear()
        if not self._path or stamp_ns - self._path_stamp_ns >= _PATH_STEP_NS:
            self._path.append(position.copy())
            self._path_stamp_ns = stamp_ns
        path = np.array([*self._path, position]) - position
        reach = np.linalg.norm(path, axis=1).max()
        line = markers.lines(
            "path", path / max(1.0, reach / _PATH_REACH), 0.025, _PATH_COLOUR, self._world, is_joined=True
        )
        return [line], [(f"path reaches {reach:.1f} m away", _PATH_COLOUR)]


def _on_circle(angles: Floats) -> Floats:
    """(N, 3) level unit vectors, at angles (N,) from east towards north."""
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])


def _fan(name: str, rim: Floats, colour: markers.Colour) -> Marker:
    """A see-through surface from the origin to `rim` (N, 3). Colours at its corners keep RViz from shading it."""
    fan = markers.shape(name, Marker.TRIANGLE_LIST, [], 1.0, _WHITE, markers.pose_of())
    centre, *edge = markers.points([np.zeros(3), *rim])
    fan.points = [corner for pair in pairwise(edge) for corner in (centre, *pair)]
    fan.colors = markers.colours([(*colour[:3], 0.35)]) * len(fan.points)
    return fan


def _tilt_cone(angle: float) -> Marker:
    """The true vertical lies within this cone."""
    angle = min(angle, _WIDEST_CONE)
    return _fan("tilt", _CONE * (math.sin(angle) * _on_circle(_ROUND) + (0, 0, math.cos(angle))), _TILT_COLOUR)


def _heading_wedge(yaw: float, angle: float) -> Marker:
    """The nose's true heading lies within this wedge."""
    return _fan("heading", _HORIZON * _on_circle(yaw + min(angle / np.pi, 1.0) * (_ROUND - np.pi)), _HEADING_COLOUR)


def _bound(name: str, angle: float) -> str:
    return f"{name} within {math.degrees(angle):.1f}° ({_SIGMAS} sigma)" if angle < np.pi else f"{name} unknown"

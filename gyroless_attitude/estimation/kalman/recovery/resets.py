"""Setting parts of the state and of its covariance anew: at a start, and when an aid is first heard or taken back."""

from __future__ import annotations

import math

import numpy as np

from ....base.arrays import Floats
from ....base.structs import new_struct
from ....config import Config
from ....config.magnetic import field_enu
from ....sensing import channels
from .. import state as s
from ..aiding import IN_USE, LEFT_OUT, OUTAGE, WAITING, Aid, is_direction
from ..memory import FIXED_WING, MULTIROTOR, SLOTS, SPACECRAFT, Memory, Watch
from ..noise import Noise
from ..tuples import IDENTITY, Quaternion, exp, levelling, load, load_quaternion, multiply, rotate
from ..update import CUT, NO_TAPE, TRANSFORMED, TURNED
from ..vehicles.any_body import Movement
from ..window import GAINED, Trail
from .supervision import GROUPS, is_outgrown

# Standard deviations of what is not known yet.
ANY_RATE = 2.0  # rad/s
ANY_ANGLE = 0.5  # rad; more would be past what a linearised update can take
_ANY_SPEED = 30.0  # m/s
_ANY_FIELD = 0.3  # of the first strength seen
_GIVEN_DIP = 0.01  # rad
_FIRST_NOISE = 0.03  # of a direction, or in m or m/s of a fix times ten


class Resets:
    """The resets of one filter. Each is written to `tape` as update.py would."""

    def __init__(self, memory: Memory, config: Config) -> None:
        self._k, self._config, self._e, self._p = memory, config, memory.estimate, memory.tuning
        self._x, self._P, self._aids = self._e.x, self._e.P, [memory.aids[slot] for slot in range(SLOTS)]
        self.tape = NO_TAPE

    def forget_sensors(self) -> None:
        """Drop all that was learnt about the sensors' errors and noise."""
        k, p, config = self._k, self._p, self._config
        self._x[:] = self._P[:] = self._e.error[:] = k.offsets[:] = 0.0
        self._forget(s.BIAS, 12, config.accel_bias_stddev)
        self._forget(s.MATRIX, 36, p.matrix_size)
        self._forget(s.ARMS, 9, p.position_share * k.geometry.reach / math.sqrt(len(config.accelerometers)))
        k.noise = new_struct(Noise)
        k.noise.given, k.magnetics.scale = config.accel_noise or 0.0, 0.0
        self.forget_aids()

    def forget_aids(self) -> None:
        """Drop what was learnt of the aids' noise, and of the fixes' delays and antenna."""
        k, p, config = self._k, self._p, self._config
        for first, is_used, delay in (
            (s.VELOCITY_DELAY, config.use_velocity, config.velocity_delay),
            (s.POSITION_DELAY, config.use_position, config.position_delay),
        ):
            self._forget(first, 1, p.fix_delay_size * (is_used and delay is None))
            self._x[first] = delay or 0.0
        self._forget(s.ANTENNA, 3, p.antenna_size * (config.use_velocity or config.use_position))
        self._x[s.ANTENNA : s.ANTENNA + 3] = config.antenna - k.geometry.centre
        for slot, aid in enumerate(self._aids):
            aid.noise[:], aid.noise_count = (_FIRST_NOISE * (1 if is_direction(slot) else 10)) ** 2, 1.0
        self._aids[channels.FIELD].given_noise = config.mag_noise or 0.0
        self._aids[channels.VELOCITY].given_noise = config.velocity_noise or 0.0

    def start_motion(self, up: Floats, rate: Floats, rate_stddev: float) -> None:
        """Start from the vertical (3,) and the rate (3,), in the body frame. Every aid is then anchored anew."""
        k, e, p, x = self._k, self._e, self._p, self._x
        attitude = levelling(load(up, 0)) if k.gravity else IDENTITY
        e.world_from_coast[:], e.coast_from_body[:] = IDENTITY, attitude
        for first, count, stddev in (
            (s.ATTITUDE, 3, ANY_ANGLE),
            (s.RATE, 3, rate_stddev),
            (s.VELOCITY, 3, 1.0),
            (s.POSITION, 3, 0.0),
            (s.CRUISE, 3, 1e-3 * k.gravity),
            (s.WIND, 2, p.rotor_speed * (k.vehicle in (MULTIROTOR, FIXED_WING))),
            (s.DRAG, 1, 0.2 * p.drag * (k.vehicle == MULTIROTOR)),
            (s.AIRSPEED, 3, 0.15 * p.airspeed * (k.vehicle == FIXED_WING)),
        ):
            self._forget(first, count, stddev)
        x[s.RATE : s.RATE + 3], x[s.DRAG] = rate, p.drag
        x[s.VELOCITY : s.VELOCITY + 3] = rotate(attitude, load(np.cross(rate, k.geometry.centre), 0))
        if k.vehicle == MULTIROTOR:
            self._loosen([s.VELOCITY, s.CRUISE], 3, p.rotor_speed)
        if k.vehicle == FIXED_WING:
            self._loosen([s.VELOCITY, s.CRUISE], 2, _ANY_SPEED)
            self._forget(s.AIRSPEED, 1, _ANY_SPEED)
            x[s.AIRSPEED] = p.airspeed
        k.movement, k.watch, k.trail = new_struct(Movement), new_struct(Watch), new_struct(Trail)
        k.movement.turn[:], k.watch.since_blind, k.watch.force[:] = rate, OUTAGE, (0.0, 0.0, k.gravity)
        k.trail.count, k.watch.guess_time = 1, p.short_memory * (rate_stddev == ANY_RATE)
        w = k.window
        w.theta[:] = w.theta_step[:] = k.published.lag[:] = k.published.theta_power[:] = 0.0
        w.coast_force[:], w.duration, k.published.last_rate[:] = (0.0, 0.0, k.gravity), 0.0, rate
        k.noise.last_duration = k.centripetal.mean_ratio = k.magnetics.disturbance = k.rotors.misfit = 0.0
        for aid in self._aids:
            aid.status = LEFT_OUT if aid.is_barred else WAITING
            aid.since = aid.log_count = aid.record.mean_ratio = 0
            aid.body_axes[:] = math.nan  # what was gathered was in the last coasting frame
        k.is_started, k.is_open, k.has_heading = True, False, False
        self._note(CUT)

    def anchor_waiting(self) -> None:
        """Bring the estimate to each aid that has a sample and waits, and put it in use."""
        for slot in sorted(range(SLOTS), key=is_direction, reverse=True):
            aid = self._aids[slot]
            if aid.status == WAITING and aid.count and not math.isnan(aid.body_axes[0, 0]):
                (self._anchor_direction if is_direction(slot) else self._anchor_fix)(slot, aid)
                aid.status, aid.doubt, aid.is_new, aid.record.mean_ratio = IN_USE, 0.0, True, 0.0

    def take_heading(self, angle: float) -> None:
        """Turn the world by `angle` in rad about the vertical, to the fixes' own."""
        self._turn(np.array([0.0, 0.0, angle]))
        self._forget(s.ATTITUDE + 2, 1, 0.7 * ANY_ANGLE)
        self.forget_aids()
        self._found_heading()

    def bar(self, slot: int) -> None:
        """Leave a faulty aid out, and undo what it may have taught."""
        self._aids[slot].status = LEFT_OUT
        if not self._p.distrusts:
            return
        self._k.has_heading &= not is_direction(slot) or (bool(self.holders()) and bool(self._k.gravity))
        is_spoilt = is_direction(slot) or self._e.sizes[s.HARD_IRON] > self._p.hard_iron_size**2
        self._loosen([s.ATTITUDE], 3, (0.5 if is_spoilt else 0.15) * ANY_ANGLE)
        self._loosen([s.VELOCITY], 3, 1.0)
        self.forget_aids()
        if is_spoilt:
            self._forget(s.FIELD, s.WIND - s.FIELD, 0.0)
        for aid in self._aids:
            aid.status = WAITING if aid.status == IN_USE else aid.status

    def widen(self) -> None:
        """Double the size that was expected of errors that have outgrown it.

        An error in a prior's mean reaches the estimate through those states' columns of P, over the prior's variance.
        """
        for first, count in GROUPS:
            if is_outgrown(self._k, first, count):
                states, sizes = slice(first, first + count), self._e.sizes
                reach = self._P[states] / np.maximum(sizes, np.diagonal(self._P))[states, None]
                self._P += 3.0 * sizes[first] * reach.T @ reach
                sizes[states] *= 4.0

    def doubt_heading(self) -> None:
        """With no direction to hold it, a heading that has drifted too far is sought anew."""
        if self._P[2, 2] > 2.0 * ANY_ANGLE**2 and not self.holders():
            self._k.has_heading = False

    def holders(self) -> list[int]:
        return [slot for slot, aid in enumerate(self._aids) if is_direction(slot) and aid.status == IN_USE]

    def _found_heading(self) -> None:
        self._k.has_heading = True
        for aid in (self._aids[channels.VELOCITY], self._aids[channels.POSITION]):
            aid.status = WAITING if aid.status == IN_USE else aid.status

    def _anchor_fix(self, slot: int, aid: Aid) -> None:
        x, fix = self._x, np.nan_to_num(aid.sample)
        if slot == channels.POSITION:
            self._forget(s.POSITION, 3, _ANY_SPEED)
            x[s.POSITION : s.POSITION + 3] = fix
        if slot == channels.VELOCITY or self._aids[channels.VELOCITY].status != IN_USE:
            # So far, velocity was known only relative to the cruise and the wind.
            self._loosen([s.VELOCITY, s.CRUISE, s.WIND], 2, _ANY_SPEED)
            self._loosen([s.VELOCITY + 2, s.CRUISE + 2], 1, 0.1 * _ANY_SPEED)
        if slot == channels.VELOCITY:
            for first in (s.CRUISE, s.WIND, s.VELOCITY):
                x[first : first + 2] += fix[:2] - x[s.VELOCITY : s.VELOCITY + 2]

    def _anchor_direction(self, slot: int, aid: Aid) -> None:
        k, x = self._k, self._x
        sample = aid.sample - x[s.HARD_IRON : s.HARD_IRON + 3] * (slot == channels.FIELD)
        seen = np.array(rotate(load_quaternion(self._e.world_from_coast, 0), load(sample @ aid.body_axes, 0)))
        reference = self._field_reference(seen) if slot == channels.FIELD else aid.extra
        holders = self.holders()
        if k.vehicle == SPACECRAFT and not holders:
            normal = np.cross(seen, reference) + 1e-12
            self._turn(normal / np.linalg.norm(normal) * math.atan2(np.linalg.norm(normal), seen @ reference))
            self._forget(s.ATTITUDE, 3, ANY_ANGLE)
            k.has_heading = False
        else:
            axis = np.array([0.0, 0.0, 1.0]) if k.gravity else self._aids[holders[0]].reference
            seen, wanted = seen - axis * (seen @ axis), reference - axis * (reference @ axis)
            angle = math.atan2(np.cross(seen, wanted) @ axis, seen @ wanted)
            is_held = k.has_heading and (abs(angle) < ANY_ANGLE or (bool(holders) and bool(k.gravity)))
            if not is_held:
                self._turn(axis * angle)
                self._map(s.ATTITUDE, np.eye(3) - np.outer(axis, axis))
                self._P[:3, :3] += ANY_ANGLE**2 * np.outer(axis, axis)
                self._found_heading()
        aid.reference[:] = reference / np.linalg.norm(reference)

    def _field_reference(self, seen: Floats) -> Floats:
        """The field in the world. The first time, its states are started from how it is `seen` (3,) there."""
        x, p, given = self._x, self._p, field_enu(self._config)
        field = slice(s.FIELD, s.FIELD + 2)
        if not self._P[s.FIELD, s.FIELD] or x[s.FIELD] < 0.0:
            self._forget(s.FIELD, 2, _ANY_FIELD)
            self._forget(s.FIELD_DELAY, 1, p.field_delay_size)
            self._forget(s.HARD_IRON, 3, p.hard_iron_size)
            self._forget(s.SOFT_IRON, 9, p.soft_iron_size)
            x[field] = math.hypot(seen[0], seen[1]), seen[2]
            if given is not None:
                x[field] = math.hypot(given[0], given[1]), given[2]
                self._P[field, field] = _ANY_FIELD**2 * np.outer(x[field], x[field]) + _GIVEN_DIP**2 * np.eye(2)
        return np.asarray(self._k.magnetics.north * x[s.FIELD] + [0.0, 0.0, x[s.FIELD + 1]])

    def _turn(self, rotation_vector: Floats) -> None:
        """Turn the estimate, and all that it holds in the world frame."""
        k, e = self._k, self._e
        turn: Quaternion = exp(load(rotation_vector, 0))
        e.world_from_coast[:] = multiply(turn, load_quaternion(e.world_from_coast, 0))
        R = np.array([rotate(turn, load(axis, 0)) for axis in np.eye(3)]).T
        self._note(TURNED)
        for first in (s.ATTITUDE, s.VELOCITY, s.CRUISE):
            self._map(first, R)
        self._map(s.WIND, R[:2, :2])
        logs = [aid.log[:, first : first + 3] for aid in self._aids if aid.log_count for first in (4, 7, 10)]
        for vectors in (k.watch.force, k.movement.sway, k.movement.push, k.trail.points[:, GAINED:], *logs):
            vectors[:] = vectors @ R.T

    def _map(self, first: int, matrix: Floats) -> None:
        """Multiply up to three states, and their errors, by a matrix."""
        states = slice(first, first + len(matrix))
        self._x[states], self._P[states] = matrix @ self._x[states], matrix @ self._P[states]
        self._P[:, states] = self._P[:, states] @ matrix.T
        if len(self.tape):
            H = np.zeros((3, s.STATES))
            H[: len(matrix), states] = matrix - np.eye(len(matrix))
            self._note(TRANSFORMED, first, rows=H)

    def _forget(self, first: int, count: int, stddev: float) -> None:
        for start in range(first, first + count, 3):
            self._map(start, np.zeros((min(3, first + count - start),) * 2))
        states = range(first, first + count)
        self._P[states, states] = self._e.sizes[states] = stddev**2

    def _loosen(self, firsts: list[int], count: int, stddev: float) -> None:
        """Add one unknown vector to several states at once."""
        for axis in range(count):
            states = [first + axis for first in firsts]
            self._P[np.ix_(states, states)] += stddev**2

    def _note(self, kind: int, *values: float, rows: Floats | None = None) -> None:
        if len(self.tape):
            start = int(self.tape[0, 0]) + 1
            end = start + (0 if rows is None else len(rows))
            self.tape[start:end] = 0.0 if rows is None else rows
            self.tape[end, : 1 + len(values)], self.tape[0, 0] = (kind, *values), end

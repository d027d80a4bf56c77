"""Setting parts of the state and of its covariance anew: at a start, and when an aid is first heard or taken back."""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection

import numpy as np

from ....base.arrays import Floats
from ....base.structs import new_struct
from ....config import Config
from ....config.magnetic import field_enu
from ....geometry.matrices import EYE, outer, transpose
from ....geometry.quaternions import IDENTITY, as_matrix, exp, inverse, levelling
from ....geometry.vectors import UP, ZERO, Vector, cross, dot, load, norm, unit
from ....sensing import channels
from ..aid import IN_USE, LEFT_OUT, LOG_AXES, OUTAGE, WAITING, Aid, body_from_world, is_direction
from ..beliefs import Beliefs, Pace
from ..filter_struct import FIXED_WING, MULTIROTOR, SPACECRAFT, Filter, Watch
from ..noise import Noise
from ..state import (
    AIRSPEED,
    ANTENNA,
    ARMS,
    ATTITUDE,
    BIAS,
    CLIMB,
    CRUISE,
    DRAG,
    FIELD_DELAY,
    FIELD_NORTH,
    GYRO_BIAS,
    GYRO_DELAY,
    HARD_IRON,
    HEADING,
    MATRIX,
    POSITION,
    POSITION_DELAY,
    RATE,
    SKEW,
    SOFT_IRON,
    STATES,
    VELOCITY,
    VELOCITY_DELAY,
    VELOCITY_WANDER,
    WIND,
    variance,
)
from ..tape import CUT, NO_TAPE, TRANSFORMED, TURNED, end_entry, record_rows
from ..trail import GAINED, Trail
from ..vehicles.any_body import Movement

DELAYS = {channels.FIELD: FIELD_DELAY, channels.VELOCITY: VELOCITY_DELAY, channels.POSITION: POSITION_DELAY}
# Standard deviations of what is not known yet.
ANY_RATE = 2.0  # rad/s
ANY_ANGLE = 0.5  # rad; more would be past what a linearised update can take
_FOUND_HEADING, _SPOILT_ANGLE, _BENT_ANGLE = 0.35, 0.25, 0.075  # rad: from fixes; after a faulty direction; or fix
_ANY_SWAY, _ANY_CLIMB, _ANY_SPEED = 1.0, 3.0, 30.0  # m/s
_ANY_CRUISE = 1e-3  # s of gravity, which only puts the state in use: speeds are relative to the first cruise
_ANY_DRAG, _ANY_ATTACK = 0.2, 0.15  # of the first guesses of the drag and of the airspeed
_FAR_LOOSER = 10.0  # times the airspeed's size: an aeroplane's first velocity, which its airspeed alone must set
_MOST_CRAB = 1.0  # rad between an aeroplane's nose and its course
_LEVEL_NOSE = 0.5  # the cosine of the steepest pitch at which a nose shows a heading
_ANY_FIELD = 0.3  # of the first strength seen
_GIVEN_DIP = 0.01  # rad
_DIRECTION_NOISE, _FIX_NOISE = 0.03, 0.3  # rad; m or m/s


class Resets:
    """The resets of one filter. Each is written to `tape` as update.py would."""

    def __init__(self, kalman: Filter, config: Config) -> None:
        self._kalman, self._config, self._estimate, self._tuning = kalman, config, kalman.estimate, kalman.tuning
        self._x, self._P, self._aids = self._estimate.x, self._estimate.P, list(kalman.aids[: kalman.slots])
        self.tape = NO_TAPE

    def forget_sensors(self) -> None:
        """Drop all that was learnt about the sensors' errors and noise."""
        kalman, tuning, config = self._kalman, self._tuning, self._config
        self._x[:] = self._P[:] = self._estimate.error[:] = kalman.offsets[:] = 0.0
        self._forget(BIAS, 12, config.accel_bias_stddev)
        self._forget(MATRIX, 9, tuning.common_matrix)
        self._forget(SKEW, 27, tuning.matrix_size)
        self._forget(ARMS, 9, tuning.position_share * kalman.geometry.reach / math.sqrt(len(config.accelerometers)))
        kalman.noise, kalman.beliefs = new_struct(Noise), new_struct(Beliefs)
        kalman.noise.given, kalman.magnetics.scale = config.accel_noise or 0.0, 0.0
        self.forget_aids()

    def forget_aids(self) -> None:
        """Drop what was learnt of the aids' noise, and of the fixes' delays and antenna."""
        tuning, config = self._tuning, self._config
        for slot, is_used, delay in (
            (channels.VELOCITY, config.use_velocity, config.velocity_delay),
            (channels.POSITION, config.use_position, config.position_delay),
        ):
            self._forget(DELAYS[slot], 1, tuning.fix_delay_size * (is_used and delay is None))
            self._x[DELAYS[slot]] = self._aids[slot].clock_offset or delay or 0.0
        self._forget(VELOCITY_WANDER, 6, 0.0)
        self._forget(ANTENNA, 3, tuning.antenna_size * (config.use_velocity or config.use_position))
        self._estimate.antenna = Vector(*config.antenna) - self._kalman.geometry.centre
        for slot, aid in enumerate(self._aids):
            aid.step_noise = aid.residual_noise = (_DIRECTION_NOISE if is_direction(slot) else _FIX_NOISE) ** 2
            aid.noise_count, aid.wander_size, aid.wander = 1.0, 0.0, new_struct(Pace)
        self._aids[channels.FIELD].given_noise = config.mag_noise or 0.0
        self._aids[channels.VELOCITY].given_noise = config.velocity_noise or 0.0

    def forget_gyroscope(self) -> None:
        """Drop what was learnt of the gyroscope in use, so that another can take its place."""
        self._forget(GYRO_DELAY, 1, 0.0)
        self._forget(GYRO_BIAS, 12, 0.0)

    def start_motion(self, up: Vector, rate: Vector, rate_stddev: float, faulty: Collection[int]) -> None:
        """Start from the vertical and the rate in the body frame. Every aid but the `faulty` is then anchored anew."""
        kalman, estimate, tuning, vehicle = self._kalman, self._estimate, self._tuning, self._kalman.vehicle
        estimate.world_from_coast, estimate.coast_from_body = IDENTITY, levelling(up) if kalman.gravity else IDENTITY
        for first, count, stddev in (
            (ATTITUDE, 3, ANY_ANGLE),
            (RATE, 3, rate_stddev),
            (VELOCITY, 3, _ANY_SWAY),
            (POSITION, 3, 0.0),
            (CRUISE, 3, _ANY_CRUISE * kalman.gravity),
            (WIND, 2, tuning.rotor_speed * (vehicle in (MULTIROTOR, FIXED_WING))),
            (DRAG, 1, _ANY_DRAG * tuning.drag * (vehicle == MULTIROTOR)),
            (AIRSPEED, 3, _ANY_ATTACK * tuning.airspeed * (vehicle == FIXED_WING)),
        ):
            self._forget(first, count, stddev)
        estimate.rate, estimate.drag = rate, tuning.drag
        estimate.velocity = estimate.coast_from_body @ cross(rate, kalman.geometry.centre)
        if vehicle == MULTIROTOR:
            self._loosen([VELOCITY, CRUISE], 3, tuning.rotor_speed)
        if vehicle == FIXED_WING:
            self._loosen([VELOCITY, CRUISE], 2, _FAR_LOOSER * tuning.airspeed_size)
            self._forget(AIRSPEED, 1, tuning.airspeed_size)
            estimate.airspeed, nose = tuning.airspeed, estimate.coast_from_body @ Vector(tuning.airspeed, 0.0, 0.0)
            estimate.cruise = estimate.velocity = estimate.velocity + nose - nose.z * UP
        kalman.movement, kalman.watch, kalman.trail = new_struct(Movement), new_struct(Watch), new_struct(Trail)
        watch, window, published = kalman.watch, kalman.window, kalman.published
        watch.since_blind, watch.guess_time = OUTAGE, tuning.short_memory * (rate_stddev == ANY_RATE)
        watch.quick_force = watch.force = window.coast_force = kalman.gravity * UP
        kalman.movement.turn = published.last_rate = rate
        kalman.movement.quick_up = kalman.movement.up = inverse(estimate.coast_from_body) @ UP
        window.theta = window.theta_step = ZERO
        window.duration = published.lag[:] = published.theta_power[:] = kalman.noise.last_duration = 0.0
        kalman.centripetal.mean_ratio = kalman.magnetics.disturbance = kalman.rotors.misfit = 0.0
        for slot, aid in enumerate(self._aids):
            aid.status = LEFT_OUT if slot in faulty else WAITING
            aid.since = aid.count = aid.log_count = aid.outcome.mean_ratio = 0
        kalman.is_started, kalman.is_open, kalman.has_heading = True, False, False
        end_entry(self.tape, CUT, ZERO)

    def expect_movement(self, level: float) -> None:
        """Take a body that has just been started to be moving about its cruise at this level, in (m/s)² · s."""
        self._kalman.movement.speed_level = self._kalman.watch.first_level = level
        self._loosen([VELOCITY], 3, math.sqrt(level / self._tuning.memory))

    def relearn_field(self) -> None:
        """Drop what has been learnt of the field during a first start.

        Its large corrections turn the estimate, which the field's Jacobian takes for a turn that iron has hidden.
        """
        watch, aid = self._kalman.watch, self._aids[channels.FIELD]
        watch.is_settled, is_first = True, self._kalman.noise.age < 2 * watch.age
        if (
            aid.status == IN_USE
            and self._kalman.gravity
            and is_first
            and watch.corrected > self._tuning.smooth_start**2
        ):
            self._forget(FIELD_NORTH, WIND - FIELD_NORTH, 0.0)
            self._kalman.has_heading, aid.status = bool(set(self.holders()) - {channels.FIELD}), WAITING

    def anchor_waiting(self) -> None:
        """Bring the estimate to each aid that has a sample and waits, and put it in use."""
        for slot, aid in sorted(enumerate(self._aids), key=lambda item: not is_direction(item[0])):
            if aid.status == WAITING and aid.count:
                (self._anchor_direction if is_direction(slot) else self._anchor_fix)(slot, aid)
                aid.status, aid.doubt, aid.is_new, aid.outcome.mean_ratio = IN_USE, 0.0, True, 0.0

    def set_delay(self, slot: int, delay: float) -> None:
        """Take a fix's delay to be about so many s, and anchor it anew."""
        self._aids[slot].clock_offset = delay
        self.distrust(slot, WAITING)

    def take_heading(self, angle: float) -> None:
        """Turn the world by `angle` in rad about the vertical, to the fixes' own."""
        self._turn(angle * UP)
        self._forget(HEADING, 1, _FOUND_HEADING)
        self.forget_aids()
        self._found_heading()

    def follow_course(self, velocity: Floats, nose: Floats) -> bool:
        """Take an aeroplane's heading from its course, if it has none, or one that no wind explains.

        Both arguments are (3,), in the world frame. Return whether the course is what holds the heading.
        """
        course, ahead = complex(*velocity[:2]), complex(*nose[:2])
        if self._kalman.vehicle != FIXED_WING or abs(course) < self._tuning.rotor_speed or self.holders():
            return False
        crab = cmath.phase(course * ahead.conjugate())
        if abs(ahead) > _LEVEL_NOSE and (abs(crab) > _MOST_CRAB or not self._kalman.has_heading):
            self.take_heading(crab)
        return True

    def distrust(self, slot: int, status: int) -> None:
        """Undo what an aid may have taught, and give it a new status. The others are anchored anew."""
        kalman, self._aids[slot].status = self._kalman, status
        kalman.has_heading &= not is_direction(slot) or (bool(self.holders()) and bool(kalman.gravity))
        self._loosen([ATTITUDE], 3, _SPOILT_ANGLE if is_direction(slot) else _BENT_ANGLE)
        self._loosen([VELOCITY], 3, _ANY_SWAY)
        self.forget_aids()
        if is_direction(slot):
            self._forget(FIELD_NORTH, WIND - FIELD_NORTH, 0.0)
        for aid in self._aids:
            aid.status = WAITING if aid.status == IN_USE else aid.status

    def doubt_heading(self) -> None:
        """With no direction to hold it, a heading that has drifted too far is sought anew."""
        if variance(self._estimate, HEADING) > 2 * ANY_ANGLE**2 and not self.holders():
            self._kalman.has_heading = False

    def holders(self) -> list[int]:
        return [slot for slot, aid in enumerate(self._aids) if is_direction(slot) and aid.status == IN_USE]

    def _found_heading(self) -> None:
        self._kalman.has_heading = True
        for aid in (self._aids[channels.VELOCITY], self._aids[channels.POSITION]):
            aid.status = WAITING if aid.status == IN_USE else aid.status

    def _anchor_fix(self, slot: int, aid: Aid) -> None:
        x, fix = self._x, np.nan_to_num(np.array(aid.sample))
        if slot == channels.VELOCITY:
            self.follow_course(fix, np.array(body_from_world(aid, self._estimate).x))
        if slot == channels.POSITION:
            self._forget(POSITION, 3, _ANY_SPEED)
            self._estimate.position = load(fix, 0)
        if slot == channels.VELOCITY or self._aids[channels.VELOCITY].status != IN_USE:
            # So far, velocity was known only relative to the cruise and the wind.
            self._loosen([VELOCITY, CRUISE, WIND], 2, _ANY_SPEED)
            self._loosen([CLIMB, CRUISE + 2], 1, _ANY_CLIMB)
        if slot == channels.VELOCITY:
            for first in (CRUISE, WIND, VELOCITY):
                x[first : first + 2] += fix[:2] - x[VELOCITY:CLIMB]
        if slot == channels.VELOCITY and self._kalman.vehicle == FIXED_WING and self._kalman.has_heading:
            # Until it has turned, an aeroplane's airspeed is known only from its speed over the ground.
            self._forget(WIND, 2, self._tuning.wing_wind)
            self._loosen([AIRSPEED], 1, _ANY_SPEED)

    def _anchor_direction(self, slot: int, aid: Aid) -> None:
        kalman, estimate, holders = self._kalman, self._estimate, self.holders()
        sample = aid.sample - estimate.hard_iron if slot == channels.FIELD else aid.sample
        seen = transpose(body_from_world(aid, estimate)) @ sample
        reference = self._field_reference(seen) if slot == channels.FIELD else aid.extra
        if kalman.vehicle == SPACECRAFT and not holders:
            normal = cross(seen, reference) + Vector(1e-12, 1e-12, 1e-12)
            self._turn(unit(normal) * math.atan2(norm(normal), dot(seen, reference)))
            self._forget(ATTITUDE, 3, ANY_ANGLE)
            kalman.has_heading = False
        else:
            axis = UP if kalman.gravity else self._aids[holders[0]].reference
            across = EYE - outer(axis, axis)
            seen, wanted = across @ seen, across @ reference
            angle = math.atan2(dot(cross(seen, wanted), axis), dot(seen, wanted))
            if not (kalman.has_heading and (abs(angle) < ANY_ANGLE or (holders and kalman.gravity))):
                self._turn(axis * angle)
                self._map(ATTITUDE, np.array(across))
                self._P[:RATE, :RATE] += np.array(ANY_ANGLE**2 * outer(axis, axis))
                self._found_heading()
        aid.reference = unit(reference)

    def _field_reference(self, seen: Vector) -> Vector:
        """The field in the world. The first time, its states are started from how it is `seen` there."""
        estimate, tuning = self._estimate, self._tuning
        given, field = field_enu(self._config), slice(FIELD_NORTH, FIELD_DELAY)
        if not variance(estimate, FIELD_NORTH) or estimate.field_north < 0.0:
            self._forget(FIELD_NORTH, 2, _ANY_FIELD)
            self._forget(FIELD_DELAY, 1, tuning.field_delay_size)
            self._forget(HARD_IRON, 3, tuning.hard_iron_size)
            self._forget(SOFT_IRON, 9, tuning.soft_iron_size)
            self._kalman.beliefs.iron.scale = 1.0
            east, north, up = seen if given is None else given
            B = self._x[field] = math.hypot(east, north), up
            if given is not None:
                self._P[field, field] = _ANY_FIELD**2 * np.outer(B, B) + _GIVEN_DIP**2 * np.eye(2)
        return estimate.field_north * self._kalman.magnetics.north + estimate.field_up * UP

    def _turn(self, rotation_vector: Vector) -> None:
        """Turn the estimate, and all that it holds in the world frame."""
        turn, watch, movement = exp(rotation_vector), self._kalman.watch, self._kalman.movement
        self._estimate.world_from_coast, R = turn @ self._estimate.world_from_coast, np.array(as_matrix(turn))
        end_entry(self.tape, TURNED, ZERO)
        for first in (ATTITUDE, VELOCITY, CRUISE):
            self._map(first, R)
        self._map(WIND, R[:2, :2])
        for part, names in (
            (watch, ["quick_force", "force"]),
            (movement, ["quick_sway", "sway", "quick_push", "push", "slow_turn"]),
        ):
            for name in names:
                setattr(part, name, turn @ getattr(part, name))
        for vectors in (
            self._kalman.trail.points[:, GAINED:],
            *(aid.log[:, LOG_AXES:] for aid in self._aids if aid.log_count),
        ):
            vectors[:] = (vectors.reshape(-1, 3) @ R.T).reshape(len(vectors), -1)

    def _map(self, first: int, matrix: Floats) -> None:
        """Multiply up to three states, and their errors, by a matrix."""
        states, self._kalman.is_open = slice(first, first + len(matrix)), False
        self._x[states], self._P[states] = matrix @ self._x[states], matrix @ self._P[states]
        self._P[:, states] = self._P[:, states] @ matrix.T
        if len(self.tape):
            H = np.zeros((3, STATES))
            H[: len(matrix), states] = matrix - np.eye(len(matrix))
            record_rows(self.tape, H, 3)
            end_entry(self.tape, TRANSFORMED, Vector(first, 0.0, 0.0))

    def _forget(self, first: int, count: int, stddev: float) -> None:
        for start in range(first, first + count, 3):
            self._map(start, np.zeros((min(3, first + count - start),) * 2))
        states = range(first, first + count)
        self._P[states, states] = self._estimate.sizes[states] = stddev**2

    def _loosen(self, firsts: list[int], count: int, stddev: float) -> None:
        """Add one unknown vector to several states at once."""
        for axis in range(count):
            states = [first + axis for first in firsts]
            self._P[np.ix_(states, states)] += stddev**2

"""The observer of the paper's Theorem 4.1, on the lifted state (Q̂, q̂) in SE(3), with an estimate b̂ of θ's bias.

    dR̂/dt = R̂ (Ω̂ + k₁α)×,    dΩ̂/dt = θ − b̂ + k₂α,    db̂/dt = −k₃α

observer_array.py gives θ, and observer_directions.py the innovation α. Where observer_vertical.py stands in for
gravity's direction, its innovation enters the same equations with gains of its own.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.compiled import inline, kernel
from ..base.findings import Finding
from ..base.structs import Box, boxed, copied, new_struct
from ..config import Config
from ..data.estimates import ANGULAR_ACCELERATION, FORCE, MOTION_COLUMNS, QUATERNION, RATE, READY, RESETS
from ..geometry.frames import GRAVITY, quaternion_world_enu_xyzw
from ..geometry.matrices import load_matrix
from ..geometry.quaternions import (
    IDENTITY,
    Quaternion,
    exp,
    inverse,
    levelling,
    nearest_sign,
    renormalised,
    store_quaternion,
)
from ..geometry.symmetry import Element, State, element_between, lift, moved, product, rho
from ..geometry.vectors import ZERO, Vector, cross, dot, norm, squared, store
from ..sensing import catalogue
from ..sensing.alignment import mean_present
from ..sensing.channels import AFRESH, CONTINUES, EVENT, PRESENT, STAMP, USABLE, VELOCITY, Frames
from . import observer_array as array
from . import observer_directions as directions
from . import observer_vertical as vertical
from .advice import weak_heading
from .gains import RECEIVER, Gains, direction_gains, directions_pace, growth_rate, vertical_pace

_MAX_COAST = 0.1  # s without enough sensors before the observer stops
_REVIEW = 0.023  # s between corrections by the vertical, and other work that need not be done for every sample
_RECEIVER_REVIEW = 0.038  # s; the same while fixes steer the vertical, since they come more slowly still
_JUDGEMENT = 0.1  # s between looks at how the estimate is doing
_RATE_MEMORY = 1.0  # s
_LONG_STOP = 10.0  # s after which the earlier rate says nothing
_LEAST_GROWTH = 1e-3  # 1/s of an error, to call the gains unstable

_NEAR, _FAR = 0.15, 0.3  # rad of misfit: to become ready, and to cease to be
_ALARM, _ALARM_MEMORY = 0.4, 0.15  # rad and s: such an innovation ends it at once, as when a sensor breaks
_SETTLING = 5.0  # s for which it must be near
_RUNAWAY_TIME = 5.0  # s for which it must be far, to say so
_CONVERGING = 30.0  # s that the paper's gains may take from a start that the user chose

_PACE_PER_SAMPLE = 0.8  # rad; the most that a direction's loop can go in one of its periods
_PACE_PER_REVIEW = 0.2  # s; the same for the vertical's, whose pace is a ratio
_OBLIQUE = 0.9  # how far θ's errors are taken to be those of equal, independent sensors
_LEAST_LEVERAGE = 0.1  # of g: the least pull that a turn of 1 rad about the leading direction is taken to make
_DAMPING_MEMORY = 2.0  # s
_BIAS_START = 1.2  # times 1 / (t + 1 s): how much faster the bias is learnt at first
_DIP_START = 2.0  # times 1 / (t + 1 s): the dip's gain at first


class _State(directions.Directions, vertical.Vertical, array.Array):
    derives_gains: bool
    directions_pace: float  # rad/s
    k1: float
    k2: float
    k3: float
    most_gain: float  # for one step, since more would overshoot
    directions_needed: int  # to be ready
    needs_receiver: bool  # likewise
    reference_rate: Vector  # Ω₀
    world_reference: Quaternion  # R₀ in `world_frame`
    has_initial_attitude: bool  # if not, it is measured
    initial_attitude: Quaternion
    initial_rate: Vector

    Q: Quaternion  # the lifted state
    q: Vector
    bias: Vector  # b̂
    running: bool
    has_run: bool
    stamp: int
    theta: Vector
    mean_rate: Vector
    coasted: float
    last_output: Quaternion
    oblique: Vector  # its product with α is the turn about `lead` that most likely goes with α
    lead: Vector  # the leading direction, in the body frame
    last_damping: float  # 1/s, of the last review's source
    damped_away: Vector  # rad/s², its fading mean
    review_period: float = _REVIEW
    since_review: float
    since_judgement: float
    missed: int  # a bit for each accelerometer that the observer has stopped for since `findings`

    is_supported: bool  # by the aids that it takes to be ready
    recent_alpha: Vector
    settled: float  # s; it has converged from _SETTLING on
    lost: float  # s
    grace: float  # s for which being far off is no fault
    has_output: bool
    resets: float


class Observer:
    """Runs the observer over frames."""

    columns = MOTION_COLUMNS

    def __init__(self, config: Config) -> None:
        self._config, self._places = config, tuple(sensor.position for sensor in config.accelerometers)
        self._box = copied(_set_up(config))
        self._take_gains()

    @property
    def _state(self) -> _State:
        return self._box[0]

    def set_gains(self, k1: float | None, k2: float | None, k3: float | None) -> None:
        state, was_aided = self._state, self._state.is_aided
        self._config = dataclasses.replace(self._config, k1=k1, k2=k2, k3=k3)
        state.is_aided = self._config.aids_the_vertical
        if state.is_aided != was_aided:
            vertical.restart(state)
            state.has_dip, state.dip_samples, state.oblique = bool(state.dip_samples), 0.0, ZERO
        self._take_gains()

    def _take_gains(self) -> None:
        state, gains = self._state, self._config.gains
        state.derives_gains, state.is_papers = gains is None, self._config.is_papers_observer
        self._use_sensors(int(state.usable))
        state.k1, state.k2, state.k3 = gains or direction_gains(state.directions_pace)

    def _use_sensors(self, usable: int) -> None:
        state = self._state
        shift = array.use_sensors(state, self._places, usable, bool(state.is_papers))
        state.bias += shift if state.k3 else ZERO
        state.centre, state.lever = state.point, Vector(*self._config.antenna) - state.point
        state.directions_pace, state.vertical_pace = directions_pace(state.gain), vertical_pace(state.gain)

    def values(self) -> dict[str, dict[str, float]]:
        is_used = self._config.use_velocity and self._state.is_aided
        return {"velocity": {"delay": float(self._state.delay)}} if is_used else {}

    def process(self, frames: Frames, count: int, table: Floats, valid: Bools) -> None:
        """Fill the first `count` rows of `table`, and of `valid`, which is False where the observer has stopped."""
        row = 0
        while (row := _observe(self._box, frames, row, count, table, valid)) < count:
            self._use_sensors(int(frames.labels[row, USABLE]))

    def findings(self) -> list[Finding]:
        """What holds now, or has gone wrong since the last call."""
        state, config = self._state, self._config
        is_known = state.has_heading and state.feels_gravity and not config.directions
        found = weak_heading(np.array(state.R0 @ state.field)) if is_known else []
        if state.lost >= _RUNAWAY_TIME:
            found.append(catalogue.RUNAWAY(gains="" if state.derives_gains else ", or leave out `k1`, `k2` and `k3`"))
        elif state.running and state.settled < _SETTLING:
            found.append(catalogue.CONVERGING())
        if state.k3 and state.is_papers and len(in_use := directions.references_in_use(state)) >= 2:
            found += self._instability(in_use)
        if state.is_aided and state.lag >= vertical.LONGEST_LAG and state.clock - state.fix_time < _LONG_STOP:
            found.append(catalogue.SLOW_FIXES("velocity"))
        if names := [sensor.name for i, sensor in enumerate(config.accelerometers) if int(state.missed) >> i & 1]:
            found.append(catalogue.STOPPED(label=", ".join(names)))
        state.missed = 0
        return found

    def _instability(self, in_use: Floats) -> list[Finding]:
        """A finding if k₃ is too high for the references in use (N, 3): at rest, or at the present rate."""
        state = self._state
        gains = Gains(state.k1, state.k2, state.k3)
        if growth_rate(gains, in_use, np.zeros(3)) > _LEAST_GROWTH:
            return [catalogue.UNSTABLE_GAINS(detail="at rest")]
        rate = np.array(state.Q @ state.mean_rate)
        # The rate of an estimate that is far off says nothing of the body's.
        if not state.lost and growth_rate(gains, in_use, rate) > _LEAST_GROWTH:
            return [catalogue.UNSTABLE_GAINS(detail=f"in a spin of {np.linalg.norm(rate):.1f} rad/s")]
        return []


@functools.lru_cache(maxsize=8)  # so that a reset does not hold up the samples
def _set_up(config: Config) -> Box[_State]:
    state, positions = new_struct(_State), config.positions
    state.most_gain = 1 / (2 + len(config.directions))
    to_enu = inverse(_normalised(quaternion_world_enu_xyzw(config.world_frame).tolist()))
    state.world_reference = _normalised(config.reference_attitude)
    state.reference_rate = Vector(*config.reference_angular_velocity)
    state.initial_rate = Vector(*config.initial_angular_velocity)
    if config.initial_attitude is not None:
        state.has_initial_attitude, state.initial_attitude = True, to_enu @ _normalised(config.initial_attitude)
    directions.set_up(state, config, to_enu @ state.world_reference)
    # Gravity alone shows the tilt only of a body that hardly accelerates.
    state.directions_needed = 2 if config.use_mag or config.directions or config.vehicle != "any" else 1
    state.has_drag, state.needs_receiver = config.vehicle == "multirotor", config.vehicle == "fixed_wing"
    state.learns_delay, state.delay = config.velocity_delay is None, config.velocity_delay or 0.0
    array.set_up(state, positions, vibrates=config.vehicle in ("multirotor", "fixed_wing"))
    state.usable = (1 << len(positions)) - 1
    return boxed(state)


def _normalised(quaternion_xyzw: Sequence[float]) -> Quaternion:
    return Quaternion._make(part / math.hypot(*quaternion_xyzw) for part in quaternion_xyzw)


@kernel
def _observe(box: Box[_State], frames: Frames, first: int, count: int, table: Floats, valid: Bools) -> int:
    """Return `count`, or the first row that has other usable sensors."""
    if box[0].is_papers:  # the compiler then makes a loop of its own, with none of the additions in its way
        return _follow(box[0], frames, first, count, table, valid, True)
    return _follow(box[0], frames, first, count, table, valid, False)


@inline
def _follow(state: _State, frames: Frames, first: int, count: int, table: Floats, valid: Bools, is_papers: bool) -> int:
    everyone, is_aided = (1 << frames.accel.shape[1]) - 1, state.is_aided and not is_papers
    reference, element = (state.R0, state.reference_rate), (state.Q, state.q)
    for row in range(max(first, 0), count):  # which spares each index the test for a negative one
        labels, aids = frames.labels[row], frames.aids[row]
        if labels[USABLE] != state.usable:
            count = row
            break
        dt = _elapse(state, labels, everyone)
        valid[row] = state.running or state.sees
        if not valid[row]:
            continue
        steps = not state.running
        if steps:
            dt, element = 0.0, element_between(reference, _first_state(state, frames.accel[row]))
        rate = lift(reference, element, (ZERO, ZERO))[0]
        force, measured = array.measure(state, frames.accel[row], rate, dt)
        a, theta = ZERO if is_aided else directions.gravity_direction(state, force), measured - state.bias
        if not state.sees:
            a, theta, force = ZERO, ZERO, mean_present(frames.accel[row], labels[PRESENT])

        # The sample is compared with the estimate at its own time, so the step is a prediction, then a correction.
        change = (theta + state.theta) / 2 * dt
        turn, predicted_rate = exp((rate + change / 2) * dt), rate + change
        state.theta = theta
        held = inverse(turn) @ state.held_mag
        m, is_new = directions.field_direction(state, aids, held, predicted_rate, dt)
        has_news = state.direction_count > 0 and directions.follow_directions(state, aids, turn, predicted_rate, dt)
        element = moved(reference, element, turn, predicted_rate)
        if is_new and is_aided and state.measures_dip and not state.has_dip:
            directions.guess_dip(state, force, m)
        if (is_new or has_news) and not state.has_heading:
            fit = directions.first_fit(state, element[0], a, m, is_new)
            if fit.w != 1.0:
                element, steps = moved(reference, element, fit, predicted_rate), True

        alpha = directions.innovation(state, element, m)
        if is_aided:
            alpha -= dot(state.oblique, alpha) * state.lead
        else:
            alpha += cross(a, rho(element, state.up))
        # k₁ dt and k₂ dt. The limits only matter when a step is too long for the gains, where it would diverge.
        step1, step2 = min(state.k1 * dt, state.most_gain), state.k2 * dt
        if step2 * dt > state.most_gain:
            step2 = state.most_gain / dt
        rate = predicted_rate + step2 * alpha
        element = moved(reference, element, exp(step1 * alpha), rate)
        # With one direction, b̂ is unstable in a slow turn.
        if state.k3 and state.sees and directions.count_live(state, a, m) >= 2:
            # k₃ dt, limited along with the others, since stability rests on k₃ / k₁k₂.
            state.bias -= state.k3 / (state.k1 * state.k2) * step1 * step2 / (dt + 1e-12) * alpha

        if is_new:
            directions.take_field(state, a, m, held)
        if is_aided:
            vertical.integrate(state, element[0], force, dt)
            if len(aids) > VELOCITY:
                vertical.take_fix(state, state.R0, aids[VELOCITY])
        if not is_papers:
            array.add_up(state, frames.accel[row], dt)
        if steps:
            state.resets, state.settled = state.resets + state.has_output, 0.0
        state.since_review += dt
        if state.since_review >= (_REVIEW if is_papers else state.review_period):
            state.recent_alpha += min(state.since_review / _ALARM_MEMORY, 1.0) * (alpha - state.recent_alpha)
            if squared(state.recent_alpha) > _ALARM**2:
                state.settled = 0.0
            element, rate = _review(state, element, rate, a, m, is_papers)
            if state.since_judgement >= _JUDGEMENT:
                if state.summed:
                    array.learn_offsets(state, frames.accel.shape[1])
                _judge(state, a, m)
        if state.needs_rate and not squared(rate) * dt**2 < math.pi**2:
            _give_up(state)  # no samples can show such a rate, and on a flat array it would feed on its own square
            valid[row] = False
            continue

        state.last_output, state.has_output = nearest_sign(state.world_reference @ element[0], state.last_output), True
        store_quaternion(table[row], QUATERNION, state.last_output)
        store(table[row], RATE, rate)
        store(table[row], ANGULAR_ACCELERATION, theta)
        if state.needs_rate and state.sees:
            force = array.force_at(ZERO, state, force, theta, state.smooth_rate)
        store(table[row], FORCE, force)
        table[row, READY] = state.sees and state.is_supported and state.settled >= _SETTLING
        table[row, RESETS] = state.resets
    state.Q, state.q = element
    return count


@inline
def _elapse(state: _State, labels: Ints, everyone: int) -> float:
    """Return the time step in s, and stop at a break in time or when sensors have been missing for too long."""
    dt, state.stamp = (labels[STAMP] - state.stamp) * 1e-9, labels[STAMP]
    if labels[EVENT] != CONTINUES:
        dt, state.running = 0.0, False
        state.has_run &= labels[EVENT] != AFRESH
    if state.sees:
        state.coasted = 0.0
        if not state.has_run:  # drivers never start all at once
            state.missed = 0
    else:
        state.coasted += dt
        if state.coasted > _MAX_COAST:
            state.settled = 0.0
            if labels[PRESENT] == labels[USABLE]:  # clipping passes, so it is sat out
                state.running, state.missed = False, state.missed | everyone & ~labels[PRESENT]
        if state.coasted > _LONG_STOP:
            state.mean_rate = ZERO
    return dt


@kernel
def _first_state(state: _State, accel: Floats) -> State:
    """Where to start, or to start again: a spin that was steady before a gap most likely still is."""
    force, rate = array.measure(state, accel, ZERO, 0.0)[0], state.mean_rate
    attitude = levelling(force) if state.feels_gravity else IDENTITY
    directions.forget(state)
    vertical.restart(state)
    if not state.has_run:
        rate = state.initial_rate
        if state.has_initial_attitude:
            attitude, state.has_heading = state.initial_attitude, True
        state.dip_samples, state.since_review, state.has_weight = 0.0, 0.0, False
        state.has_dip = False
        state.since_judgement = state.lost = state.offset_time = 0.0
        state.grace = _CONVERGING if state.has_initial_attitude and state.is_papers else 0.0
        state.mean_rate = rate
        state.bias = ZERO
        state.last_output = IDENTITY
    if state.is_aided:
        state.since_review = 0.0
    state.smooth_rate, state.oblique, state.damped_away = rate, ZERO, ZERO
    state.recent_alpha = ZERO
    state.running = state.has_run = True
    return attitude, rate


@inline
def _review(
    state: _State, element: Element, rate: Vector, a: Vector, m: Vector, is_papers: bool
) -> tuple[Element, Vector]:
    """The work that need not be done for every sample. Return the element and the rate after it."""
    dt, state.since_review = state.since_review, 0.0
    state.mean_rate += min(dt / _RATE_MEMORY, 1.0) * (rate - state.mean_rate)
    measured_up = element[0] @ a
    if not is_papers:
        lead, period = directions.leading(state, m)
        if state.derives_gains:
            pace = min(state.directions_pace, _PACE_PER_SAMPLE / max(period, 1e-3))
            state.k1, state.k2, state.k3 = direction_gains(pace)
        if state.is_aided:
            turn, new_rate, measured_up = _correct_by_vertical(state, element, rate, lead, dt)
            element, rate = product(element, (turn, turn @ new_rate - rate)), new_rate
    directions.review(state, element[0], measured_up, m, dt)
    state.since_judgement += dt
    return (renormalised(element[0]), element[1]), rate


@inline
def _correct_by_vertical(
    state: _State, element: Element, rate: Vector, lead: Vector, dt: float
) -> tuple[Quaternion, Vector, Vector]:
    """Correct what the direction `lead` cannot see. Return the body's turn, the new rate and the measured vertical."""
    has_lead, up = squared(lead) > 0.0, state.up
    vertical.review(state, element[0], state.smooth_rate, up, state.north, has_lead, dt)
    gains, pace, pull, acceleration = vertical.source(state, has_lead)
    pace, pull = min(pace, _PACE_PER_REVIEW / dt), (pull - dot(pull, up) * up) / GRAVITY
    state.review_period = _REVIEW if gains.follow != RECEIVER.follow else _RECEIVER_REVIEW
    limited = pull / max(norm(pull), 1.0)
    axis = rho(element, lead if has_lead else up)
    about = dot(axis, rate)
    # A body that hardly turns across the axis is unlikely to turn just about it.
    damping, damped = gains.damping / (1.0 + (squared(rate) - about**2) / gains.calm**2), about * axis
    if has_lead and not state.has_drag:  # other bodies may turn steadily, and have no need of it
        damping = 0.0
    elif state.has_drag and not has_lead:  # under the rotors' vibration, no part of the rate would hold
        damping, damped = gains.damping, rate
    damping, error, dip_turn = damping / (1.0 + damping * dt), cross(up, limited), ZERO
    if has_lead:
        # A turn of 1 rad about the lead makes this pull. In a long bank it differs from that in level flight.
        leverage = cross(lead, up + acceleration / GRAVITY)
        leverage -= dot(leverage, up) * up
        error = dot(leverage, limited) / max(squared(leverage), _LEAST_LEVERAGE**2) * lead
        if state.measures_dip and squared(lead - state.field) == 0.0:
            gain = min(max(gains.dip, _DIP_START / (state.clock + 1.0)), gains.follow * pace / 2, 0.5 / dt)
            dip_turn = directions.turn_dip(state, -gain * dt * dot(limited, state.north))
        heavy = load_matrix(state.inertia, 0, 0) @ axis
        state.lead, state.oblique = axis, _OBLIQUE * state.derives_gains / dot(heavy, axis) * heavy
    else:
        state.oblique, state.has_heading = ZERO, state.has_heading and state.clock < 1.0
    error = rho(element, error)
    if state.k3 and state.sees:
        at_first = gains.k2 * _BIAS_START / (state.clock + 1.0) if gains.start else 0.0
        state.bias -= (gains.k3 * pace + gains.k3_damped * damping + at_first) * pace**2 * dt * error
        # What the damping has been taking away is bias too, and would come back as a kick with another source.
        state.damped_away += dt / _DAMPING_MEMORY * (damping * damped - state.damped_away)
        if gains.damping != state.last_damping:
            state.bias, state.damped_away = state.bias + state.damped_away, ZERO
        state.last_damping = gains.damping
        if not has_lead:  # nothing else can show the bias about the vertical
            state.bias += damping**2 / 4 * dt * about * axis
    turn = exp(gains.k1 * pace * dt * error + rho(element, dip_turn))
    rate += gains.k2 * pace**2 * dt * error - damping * dt * damped
    return turn, rate, up - gains.trust * pull - dot(state.still_pull, up) / GRAVITY * up


@kernel
def _judge(state: _State, a: Vector, m: Vector) -> None:
    """Decide whether the estimate has converged, or is far off."""
    dt, state.since_judgement = state.since_judgement, 0.0
    misfit = directions.misfit(state)
    state.is_supported = directions.count_live(state, a, m) >= state.directions_needed
    if state.needs_receiver:
        state.is_supported &= state.is_aided and state.has_heading and vertical.has_receiver(state)
    is_near = misfit < (_FAR if state.settled >= _SETTLING else _NEAR)
    state.settled = state.settled + dt if is_near else 0.0
    # From a start that the user chose, the estimate is meant to be far off for a while.
    state.grace -= dt
    if state.grace <= 0.0:
        state.lost = min(max(state.lost + (dt if misfit > _FAR else -dt / 2), 0.0), 2 * _RUNAWAY_TIME)
    # The vertical's lag can hold the estimate in a false spin about the lead, from which it would never come back.
    if state.is_aided and state.lost == 2 * _RUNAWAY_TIME:
        _give_up(state)
        state.lost = _RUNAWAY_TIME


@inline
def _give_up(state: _State) -> None:
    """Start anew with the next sample, from rest."""
    state.running, state.mean_rate, state.bias, state.theta = False, ZERO, ZERO, ZERO
    state.offset_time, state.has_dip = 0.0, False
    if state.learns_delay:
        state.delay = 0.0

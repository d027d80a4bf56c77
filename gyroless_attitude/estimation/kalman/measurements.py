"""Each window's measurements, as rows of H, a residual and a variance, about the state at the window's start."""

import math

from ...compiled import kernel
from ...geometry.quaternions import inverse, load_quaternion, multiply, rotate
from ...geometry.vectors import UP, accumulate, add, add_scaled, basis, cross, dot, load, norm, scale, store, subtract
from .linearisation import mean_attitude, set_column
from .noise import add_variance, fade, learn_mag_noise, learn_movement, learn_velocity_noise
from .propagation import world_field
from .state import (
    ATTITUDE,
    BIAS,
    CENTRIPETAL_ROW,
    DELAY,
    FIELD,
    HARD_IRON,
    MAG_ROW,
    MAGNET,
    MAGNETIC,
    RATE,
    RIPPLE,
    SOFT_IRON,
    TURN_ROW,
    VELOCITY,
    VELOCITY_ROW,
    State,
)

VELOCITY_TIMEOUT = 2.0  # s without a velocity sample that make an outage
MAG_TIMEOUT = 1.0  # s
_CRUISE_MEMORY = 5.0  # s


@kernel
def measure_centripetal(k: State, level: float) -> None:
    """What neither f nor θ can explain is centripetal acceleration, or sensor error."""
    T = k.elapsed
    # Near rest the slope of ω² vanishes and its curvature is all there is. Ignoring that would invent information.
    rate_variance = k.P[RATE, RATE] + k.P[RATE + 1, RATE + 1] + k.P[RATE + 2, RATE + 2]
    reach = dot(load(k.arms[1], 0), load(k.arms[1], 0))
    curvature = k.second_order * reach * rate_variance**2
    for row in range(k.null_rows):
        slope, H = k.solved[6 + row], k.H[CENTRIPETAL_ROW + row]
        # The window's mean is taken halfway, by when the rate's error has drifted.
        x, y, z = scale(load(slope, RATE), -0.5 * T)
        for column in range(MAGNETIC):
            H[column] = slope[column] + x * k.solved[3, column] + y * k.solved[4, column] + z * k.solved[5, column]
        k.residual[CENTRIPETAL_ROW + row] = k.sum_null[row] / T
        k.variance[CENTRIPETAL_ROW + row] = level / T + curvature


@kernel
def measure_mag(k: State) -> None:
    """The mean field sample against the estimated field, iron and delay."""
    share, attitude = 1.0 / k.mag_samples, mean_attitude(k.mag_quaternion)
    residual, expected = scale(load(k.mag_sums, 0), share), scale(load(k.mag_sums, 3), share)
    seen = rotate(attitude, add(residual, add(expected, load(k.x, MAGNET))))
    # The held attitude, taken to the samples' own time.
    to_body = multiply(
        multiply(inverse(attitude), mean_attitude(k.sum_quaternion)), inverse(load_quaternion(k.held_attitude, 0))
    )
    field = world_field(k)
    strength = norm(add(residual, expected))
    strength_error = strength - norm(field)
    k.peak_mag_error = max(strength_error**2, k.peak_mag_error * (1.0 - fade(k.since_mag, k.evidence_release)))
    expected = rotate(to_body, field)
    for axis in range(3):
        along = basis(axis)
        set_column(k.H, MAG_ROW, ATTITUDE + axis, rotate(to_body, cross(field, along)))
        set_column(k.H, MAG_ROW, RATE + axis, scale(cross(expected, along), k.mag_sums[6] * share))
        set_column(k.H, MAG_ROW, RIPPLE + axis, rotate(to_body, along))
        store(k.H[MAG_ROW + axis], SOFT_IRON + 3 * axis, expected)
        k.H[MAG_ROW + axis, HARD_IRON + axis] = k.H[MAG_ROW + axis, MAGNET + axis] = 1.0
    set_column(k.H, MAG_ROW, FIELD, rotate(to_body, load(k.north, 0)))
    set_column(k.H, MAG_ROW, FIELD + 1, rotate(to_body, UP))
    set_column(
        k.H,
        MAG_ROW,
        DELAY,
        cross(
            add_scaled(load(k.held_rate, 0), load(k.held_theta, 0), k.mag_sums[6] * share - 0.5 * k.elapsed), expected
        ),
    )
    tilt_variance = k.P[0, 0] + k.P[1, 1] + min(k.P[2, 2], 0.01)
    variance = learn_mag_noise(k, residual) * share + 0.1 * tilt_variance**2
    for stage in range(2):
        gain = max(fade(k.since_mag, k.swell_slow if stage else k.swell_fast), 1.0 / (1.0 + k.mag_count))
        k.strength[stage] += gain * (strength - k.strength[stage])
    swell = (k.strength[0] - k.strength[1]) ** 2
    swell *= swell / (swell + k.swell_knee**2 + 10.0 * k.mag_variance * share * fade(k.since_mag, k.swell_fast))
    k.swell = max(swell, k.swell * (1.0 - fade(k.since_mag, k.swell_release)))
    store(k.residual, MAG_ROW, residual)
    store(k.variance, MAG_ROW, (variance, variance, variance))
    accumulate(k.field_mean, 0, subtract(seen, load(k.field_mean, 0)), fade(k.since_mag, 0.5))
    k.since_mag = 0.0


@kernel
def measure_velocity(k: State) -> bool:
    """A receiver's velocity, or else the weak belief that velocity keeps near its mean. Return whether it is aided."""
    attitude = load_quaternion(k.quaternion, 0)
    centre = load(k.centre, 0)
    lever = rotate(attitude, cross(load(k.x, RATE), centre))
    velocity = subtract(load(k.x, VELOCITY), lever)
    was_aided = k.since_velocity < VELOCITY_TIMEOUT
    k.since_velocity += k.elapsed
    if was_aided:
        accumulate(k.cruise, 0, subtract(velocity, load(k.cruise, 0)), fade(k.elapsed, _CRUISE_MEMORY))
    relative = subtract(velocity, load(k.cruise, 0))
    learn_movement(k, relative)

    if k.velocity_samples:
        share, k.since_velocity = 1.0 / k.velocity_samples, 0.0
        residual, impulse = scale(load(k.velocity_sums, 0), share), scale(load(k.velocity_sums, 3), share)
        if not was_aided:  # until now, velocity was known only relative to its own mean
            add_variance(k, VELOCITY, VELOCITY + 3, 1.0 + dot(residual, residual))
            accumulate(k.cruise, 0, residual, 1.0)
        variance = learn_velocity_noise(k, residual, not was_aided)
    elif k.since_velocity < VELOCITY_TIMEOUT:
        return True
    else:
        residual, impulse, variance = scale(relative, -1.0), load(k.sum_world_force, 0), k.speed_level / k.elapsed
        variance /= 1.0 + k.swell_trust * min(k.swell, 0.05)
    for axis in range(3):
        k.H[VELOCITY_ROW + axis, VELOCITY + axis] = 1.0
        set_column(k.H, VELOCITY_ROW, ATTITUDE + axis, cross(basis(axis), subtract(impulse, lever)))
        set_column(k.H, VELOCITY_ROW, RATE + axis, rotate(attitude, cross(centre, basis(axis))))
    store(k.residual, VELOCITY_ROW, residual)
    store(k.variance, VELOCITY_ROW, (variance, variance, variance))
    return k.velocity_samples > 0


@kernel
def _seen_turn(k: State) -> float:
    """The squared rate that the readings show by themselves: gravity moves in the body, or the array is spun out."""
    force, gain = load(k.sum_modes, 0), fade(k.elapsed, min(k.seen_time, k.age))
    force = scale(force, 1.0 / k.elapsed)
    for stage in range(2):
        accumulate(k.body_force[stage], 0, subtract(force, load(k.body_force[stage], 0)), gain)
        force = load(k.body_force[stage], 0)
    sweep = cross(load(k.body_force[0], 0), force)
    swept = dot(sweep, sweep) / (k.seen_time * (dot(force, force) + 1.0)) ** 2

    spun = reach = 0.0
    for row in range(k.null_rows):
        null = k.mean_null[row]
        for index in range(12):
            null += k.solve[6 + row, index] * k.x[BIAS + index]
        spun += null**2
    for mode in range(1, 4):
        reach += dot(load(k.arms[mode], 0), load(k.arms[mode], 0))
    return swept**2 / (swept + 0.1) + max(math.sqrt(spun) - 6.0 * k.bias_size, 0.0) / math.sqrt(reach)


@kernel
def measure_turn(k: State) -> None:
    """The weak belief that a body does not keep turning about an axis on which it has lately been quiet."""
    rate = scale(load(k.sum_rate, 0), 1.0 / k.elapsed)
    # With no field to check it against, a turn may be the filter's own drift. It counts as far as it exceeds its doubt.
    is_lone = k.since_mag > MAG_TIMEOUT or not k.has_heading
    unsure = is_lone * k.turn_sure * (k.P[RATE, RATE] + k.P[RATE + 1, RATE + 1] + k.P[RATE + 2, RATE + 2]) + 1e-30
    # Where gravity can be trusted, it and the field settle the attitude, and a slow turn must not be resisted.
    unrest = 0.0 if k.since_velocity < VELOCITY_TIMEOUT else (k.peak_thrust / k.calm_thrust) ** 4
    floor = k.turn_floor**2 + k.calm_turn**2 / (1.0 + unrest + k.swell * 1e4)
    speed_squared = dot(rate, rate)
    seen = k.seen_gain * _seen_turn(k)
    trust = min(speed_squared / (speed_squared + unsure) + seen / (speed_squared + 1e-30), 1.0)
    for axis in range(3):
        k.turn_band[0, axis] += fade(k.elapsed, k.turn_slow) * (rate[axis] - k.turn_band[0, axis])
        k.turn_band[1, axis] += fade(k.elapsed, k.turn_fast) * (
            rate[axis] - k.turn_band[0, axis] - k.turn_band[1, axis]
        )
        power = k.turn_band[1, axis] ** 2
        k.turn_power[axis] = max(power, k.turn_power[axis] * (1.0 - fade(k.elapsed, k.turn_release)))
        doubt = k.P[RATE + axis, RATE + axis]
        doubt = k.turn_doubt * doubt**2 / (doubt + k.doubt_knee)
        level = min(doubt, k.lone_doubt) + k.lone_floor**2 + seen if is_lone else doubt + floor
        level += trust * (k.turn_gain * k.turn_power[axis] + k.turn_steady * rate[axis] ** 2)
        k.lasting_rate[0, axis] += fade(k.elapsed, k.lasting_time) * (rate[axis] - k.lasting_rate[0, axis])
        k.lasting_rate[1, axis] += fade(k.elapsed, k.lasting_time) * (k.lasting_rate[0, axis] - k.lasting_rate[1, axis])
        lasting = k.lasting_rate[1, axis] ** 2
        level += trust * k.lasting_gain * lasting**2 / (lasting + k.lasting_knee**2)
        for column in range(MAGNETIC):
            k.H[TURN_ROW + axis, column] = -0.5 * k.elapsed * k.solved[3 + axis, column]
        k.H[TURN_ROW + axis, RATE + axis] += 1.0
        k.residual[TURN_ROW + axis] = -rate[axis]
        k.variance[TURN_ROW + axis] = level * (1.0 + k.turn_ease * trust * speed_squared) ** 2 / k.elapsed

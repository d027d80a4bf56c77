"""The whole calibration, stage by stage."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..checks import spanned_dimensions
from ..config import Accelerometer, Config
from ..errors import ConfigError, InputError
from ..geometry.frames import GRAVITY, R_world_enu, field_enu, north_enu
from ..messages import Messages
from .blocks import MAX_HOURS, Blocks, BlockSummer, mean, variance
from .corrections import PLAINLY_WRONG, angle_of, remounted
from .field import Turning
from .gravity import fit_poses, rest_residuals
from .magnetometer import fit_magnetometer
from .mounting import common_turn, corrected, in_si_units, relative_turns, spans_all_axes
from .outcome import Outcome
from .positions import TUMBLE, frame_turn, refine_positions, turned
from .stillness import find_motion, find_poses
from .timeline import OTHER_CLOCK, Series, Timeline
from .windows import Windows, gather, resample

_POSES = "Rest the array for three seconds in each of a dozen poses: on its six sides, and tilted between them."
_INSPECT = "'gyroless inspect' on the recording says more."


@dataclass(frozen=True)
class _Array:
    """The accelerometers that can be calibrated, with their part of the recording."""

    channels: list[int]
    sensors: list[Accelerometer]
    poses: Floats  # (P, all channels, 7) sums over the poses in which they all have readings
    windows: Windows | None  # raw

    @property
    def still(self) -> Floats:
        """(P, S, 3) raw."""
        return mean(self.poses[:, self.channels])


def calibrate(config: Config, read: Callable[[], Iterable[Messages]]) -> tuple[Config, Outcome]:
    """Fit what the recording determines. `read` gives its messages, on `config.channels`, and is called twice."""
    outcome = Outcome()
    blocks, usable = _survey(config, read(), outcome)
    channels = [channel for channel in usable if channel < len(config.accelerometers)]
    poses, motion = find_poses(blocks, channels), find_motion(blocks, channels)
    moving = gather(_placed(_timeline(config), read() if len(motion) else []), motion, len(config.sensors))

    def select(channels: list[int], sensors: Sequence[Accelerometer]) -> _Array:
        is_spread = spanned_dimensions(config.positions[channels]) > 1
        windows = resample([moving[channel] for channel in channels], motion) if is_spread else None
        return _Array(channels, list(sensors), poses[(poses[:, channels, 0] > 1).all(axis=1)], windows)

    array = _correct_mounting(select(channels, [config.accelerometers[c] for c in channels]), blocks, select, outcome)
    seconds = array.windows.valid.sum() * array.windows.step if array.windows else 0
    outcome.found.append(f"Still poses: {len(array.poses)}. Motion used: {seconds:.0f} s.")
    array, turning = _fit_accelerometers(array, outcome)
    if len(array.poses):
        given = [config.accelerometers[channel] for channel in array.channels]
        outcome.residuals[:0] = rest_residuals(corrected(given, array.still), corrected(array.sensors, array.still))

    fitted = dict(zip(array.channels, array.sensors, strict=True))
    try:
        config = replace(config, accelerometers=tuple(fitted.get(*each) for each in enumerate(config.accelerometers)))
    except ConfigError as error:
        raise InputError(f"The fitted positions cannot be used. {error}") from None
    return _fit_magnetometers(config, array, moving, turning, usable, outcome), outcome


def _timeline(config: Config) -> Timeline:
    return Timeline([sensor.range for sensor in config.sensors], config.constant_dt)


def _placed(timeline: Timeline, batches: Iterable[Messages]) -> Iterator[tuple[int, Series]]:
    for messages in batches:
        yield from timeline.place(messages)


def _survey(config: Config, batches: Iterable[Messages], outcome: Outcome) -> tuple[Blocks, list[int]]:
    """The recording in blocks, and the channels that can be used."""
    timeline, summer = _timeline(config), BlockSummer(len(config.sensors))
    for channel, series in _placed(timeline, batches):
        summer.add(channel, series)
        if summer.is_full:
            outcome.warnings.append(f"Only the recording's first {MAX_HOURS} hours were used.")
            break
    blocks, count = summer.blocks(), len(config.accelerometers)
    if timeline.stalled()[:count].any():
        name = config.channels[timeline.stalled().argmax()]
        raise InputError(f"{name}'s stamps are zero or repeat. Set constant_dt to the sample period, in seconds.")
    presence, offsets = np.sum(blocks.sums[:, :, 0] > 0, axis=0), timeline.clock_offsets()
    usable = []
    for channel, sensor in enumerate(config.sensors):
        if presence[channel] <= (0.5 if channel < count else 0) * np.median(presence[:count]):
            reason = f"it has {'too few' if presence[channel] else 'no'} usable readings"
        elif abs(offsets[channel]) > OTHER_CLOCK:
            reason = f"its stamps are {offsets[channel]:+.1f} s off the others'. Put the drivers on one clock"
        else:
            usable.append(channel)
            continue
        outcome.left.append(f"All of {sensor.name}: {reason}. {_INSPECT}")
    if sum(channel < count for channel in usable) < 2:
        raise InputError(f"Fewer than two accelerometers have usable readings on one clock. {_INSPECT}")
    return blocks, usable


def _correct_mounting(
    array: _Array, blocks: Blocks, select: Callable[[list[int], Sequence[Accelerometer]], _Array], outcome: Outcome
) -> _Array:
    """Put right each accelerometer's unit and `rpy`, and leave out any that does not move with the rest."""
    means = mean(blocks.sums[:, array.channels])
    means = means[np.isfinite(means).all(axis=(1, 2))]
    if not len(means):
        raise InputError(f"The accelerometers never have readings at the same time. {_INSPECT}")
    at_rest = len(array.poses) > 0
    raw = array.still if at_rest else means
    sensors = [in_si_units(sensor, raw[:, index], at_rest, outcome) for index, sensor in enumerate(array.sensors)]
    readings = corrected(sensors, raw if spans_all_axes(raw) else means)
    if not spans_all_axes(readings):
        usual = np.median(corrected(sensors, raw), axis=0)
        for sensor, apart in zip(sensors, np.linalg.norm(usual - np.median(usual, axis=0), axis=1), strict=True):
            if at_rest and apart > PLAINLY_WRONG * GRAVITY:
                outcome.left.append(f"{sensor.name}'s rpy: it looks wrong, but finding it takes more poses. {_POSES}")
        return replace(array, sensors=sensors)

    turns, follows = relative_turns(readings)
    if follows.sum() < 2:
        raise InputError("No two accelerometers move together. Check that they are fixed to one body, on one clock.")
    for index in np.flatnonzero(~follows):
        outcome.left.append(f"All of {sensors[index].name}: it does not move with the others. Is it frozen, or loose?")
    if not follows.all():
        sensors, turns = [sensors[index] for index in np.flatnonzero(follows)], turns[follows]
        array = select(np.array(array.channels)[follows].tolist(), sensors)
    wrong = angle_of(turns) > PLAINLY_WRONG
    if array.windows:
        positions = np.array([sensor.position for sensor in sensors])
        turns = common_turn(array.windows.corrected(sensors), positions, turns) @ turns
        wrong = angle_of(turns) > PLAINLY_WRONG
    if wrong.sum() * 2 >= len(wrong):
        basis = "the given positions" if array.windows else f"{sensors[wrong.argmin()].name}, for lack of tumbling"
        outcome.warnings.append(f"Half or more of the rpy were wrong, so the body frame follows {basis}. Check it.")
    for index in np.flatnonzero(wrong):
        sensors[index], change = remounted(sensors[index], turns[index])
        outcome.fitted.append(change)
    return replace(array, sensors=sensors)


def _fit_accelerometers(array: _Array, outcome: Outcome) -> tuple[_Array, Turning | None]:
    mounted, is_matched = array.sensors, False
    if len(array.poses):
        sums = array.poses[:, array.channels]
        gains = np.array([np.linalg.norm(sensor.body_from_raw, 2) for sensor in mounted])
        fit = fit_poses(mounted, array.still, np.sqrt(np.mean(gains**2 * variance(sums) / sums[..., 0], 1)), outcome)
        array, is_matched = replace(array, sensors=fit.sensors, poses=array.poses[fit.kept]), fit.is_matched
        if not fit.kept.all():
            outcome.found.append(f"Poses left out, as they do not fit the others: {np.sum(~fit.kept)}.")
    else:
        outcome.left.append(f"The accelerometers' bias and matrix: the recording has no still pose. {_POSES}")
    if array.windows is None:
        outcome.left.append(f"The positions: no motion was recorded by all accelerometers at 20 Hz or more. {TUMBLE}")
        return array, None
    sensors, rate = refine_positions(array.sensors, array.windows, is_matched, outcome)
    if rate is None:
        return array, None
    if mounted != array.sensors != sensors:
        turn = frame_turn(mounted, sensors)
        sensors, rate = turned(sensors, turn), rate @ turn.T
    return replace(array, sensors=sensors), Turning.from_rate(array.windows, rate)


def _fit_magnetometers(
    config: Config, array: _Array, moving: list[Series], turning: Turning | None, usable: list[int], outcome: Outcome
) -> Config:
    if not config.use_mag:
        return config
    given = field_enu(config)
    expected = None if given is None else -float(np.arcsin(given[2]))
    up = corrected(array.sensors, array.still).mean(axis=1)
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    sensors, dips = list(config.magnetometers), list[float]()
    for index, sensor in enumerate(sensors):
        if (channel := len(config.accelerometers) + index) in usable:
            seen = array.poses[:, channel, 0] > 0
            still = mean(array.poses[seen, channel])
            hint = dips[0] if dips else expected
            sensors[index], dip = fit_magnetometer(sensor, still, up[seen], moving[channel], turning, hint, outcome)
            dips += [] if dip is None else [dip]
    config = replace(config, magnetometers=tuple(sensors))
    if not dips:
        outcome.left.append("magnetic_field: it takes still poses, and a magnetometer whose alignment is determined.")
        return config
    dip = float(np.mean(dips))
    where = "below the horizon, as north" if dip > 0 else "above the horizon, as south"
    outcome.fitted.append(f"magnetic_field: it points {np.degrees(abs(dip)):.1f}° {where} of the magnetic equator.")
    # No recording shows where true north is, so the field keeps its given bearing.
    field = np.cos(dip) * north_enu(config) - [0, 0, np.sin(dip)]
    return replace(config, magnetic_field=tuple(R_world_enu(config.world_frame) @ field))

"""The whole calibration, stage by stage."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.blocks import MAX_BLOCKS, MAX_HOURS, Blocks, mean, sum_blocks
from ..analysis.corrections import significant, tidied
from ..analysis.samples import Series, Timeline
from ..analysis.stillness import face_every_way, find_motion, find_poses, find_turning
from ..analysis.turns import corrected, rest_errors
from ..analysis.windows import gather
from ..base.arrays import Ints
from ..base.errors import ConfigError, InputError
from ..config import Config, Gyroscope, Magnetometer
from ..config.magnetic import field_enu, north_enu
from ..data.messages import Messages
from ..geometry.frames import R_world_enu
from ..sensing import catalogue
from ..sensing.limits import OTHER_CLOCK
from .accelerometers import Array, Evidence, astray, fit_accelerometers, fit_at_rest
from .field import Turning
from .gyroscopes import Unfitted, fit_with_gyroscope
from .magnetometer import fit_magnetometer
from .orbit import fit_to_reference, spread_out
from .outcome import Outcome

_INSPECT = "'gyroless inspect' on the recording says more."
_SAME_DIP = 0.002  # rad
_FEWEST_SENSORS = 3
_FEWEST_POSES = 4  # that can make the sensors agree


@dataclass(frozen=True)
class _Found:
    """The accelerometers as fitted so far, and the motion that a magnetometer can be fitted to."""

    array: Array
    turning: Turning | None
    moving: list[Series]
    outcome: Outcome
    is_final: bool  # a gyroscope has nothing to add to them


def calibrate(config: Config, read: Callable[[], Iterable[Messages]]) -> tuple[Config, Outcome]:
    """Fit what the recording determines. `read` gives its messages on `config.inputs`, anew at each call."""
    outcome = Outcome()

    def read_sensors() -> Iterable[Messages]:
        return (batch[batch.channel < len(config.sensors)] for batch in read())

    blocks, usable = _survey(config, read_sensors(), outcome)
    channels = [channel for channel in usable if channel < len(config.accelerometers)]
    poses = find_poses(blocks, channels)
    # In free fall an accelerometer reads its bias, which must not be taken for gravity in some other unit.
    is_in_orbit = config.vehicle == "spacecraft" and config.follows_field and not face_every_way(poses, channels)
    poses = poses[:0] if is_in_orbit else poses

    def evidence_in(motion: Ints) -> Evidence:
        moving = gather(_timeline(config).place(read_sensors() if len(motion) else []), motion, len(config.sensors))
        return Evidence(blocks, poses, motion, moving)

    found, gyroscopes = _fit_array(config, usable, blocks, len(poses), evidence_in, is_in_orbit, outcome)
    outcome.extend(found.outcome)
    config, array = replace(config, gyroscopes=gyroscopes), found.array
    if len(array.poses):
        given = [config.accelerometers[channel] for channel in array.channels]
        before, after = (rest_errors(corrected(sensors, array.still)) for sensors in (given, array.sensors))
        labels = "Disagreement at rest, m/s²", "Error in gravity's length, m/s²"
        outcome.residuals[:0] = zip(labels, before, after, strict=True)
    fitted = {c: tidied(s, config.accelerometers[c]) for c, s in zip(array.channels, array.sensors, strict=True)}
    try:
        config = replace(config, accelerometers=tuple(fitted.get(*each) for each in enumerate(config.accelerometers)))
    except ConfigError as error:
        raise InputError(f"The fitted positions cannot be used. {error}") from None
    if config.follows_field and (sensors := _fit_in_orbit(config, read(), usable, outcome)):
        config = replace(config, magnetometers=sensors)
    elif config.use_mag:
        config = _fit_magnetometers(config, found, usable, outcome)
    if config.estimator == "observer" and config.gains and not config.gains[2]:
        outcome.warnings.append(
            "With k3: 0 the observer runs away once the biases drift from these. On real sensors, leave out k1, k2 and "
            "k3, or set estimator: kalman."
        )
    return config, outcome


def _timeline(config: Config) -> Timeline:
    return Timeline([sensor.range for sensor in config.sensors], config.constant_dt)


def _survey(config: Config, batches: Iterable[Messages], outcome: Outcome) -> tuple[Blocks, list[int]]:
    """The recording in blocks, and the channels that can be used."""
    timeline, count = _timeline(config), len(config.accelerometers)
    blocks = sum_blocks(timeline.place(batches), len(config.sensors))
    if len(blocks.key) == MAX_BLOCKS:
        outcome.warnings.append(f"Only the recording's first {MAX_HOURS} hours were used.")
    for name, timing in zip(config.channels, timeline.timings[:count], strict=False):
        if timing.is_stalled and not config.constant_dt:
            raise InputError(catalogue.UNSTAMPED(name, period="").message)
    presence, offsets = np.sum(blocks.sums[:, :, 0] > 0, axis=0), timeline.clock_offsets()
    usable = []
    for channel, sensor in enumerate(config.sensors):
        if presence[channel] <= (0.5 if channel < count else 0) * np.median(presence[:count]):
            reason = f"it has {'too few' if presence[channel] else 'no'} usable readings."
        elif abs(offsets[channel]) > OTHER_CLOCK:
            reason = catalogue.STAMP_OFFSET(**catalogue.offset_in_words(offsets[channel])).message
        else:
            usable.append(channel)
            continue
        outcome.left.append(f"All of {sensor.name}: {reason} {_INSPECT}")
    if sum(channel < count for channel in usable) < 2:
        raise InputError(f"Fewer than two accelerometers have usable readings on one clock. {_INSPECT}")
    return blocks, usable


def _fit_array(
    config: Config,
    usable: list[int],
    blocks: Blocks,
    poses: int,
    evidence_in: Callable[[Ints], Evidence],
    is_in_orbit: bool,
    outcome: Outcome,
) -> tuple[_Found, tuple[Gyroscope, ...]]:
    """From poses and tumbling if those tell everything, else against the first gyroscope that serves, else without."""
    channels = [channel for channel in usable if channel < len(config.accelerometers)]
    given = [config.accelerometers[channel] for channel in channels]
    gyroscopes = {c: sensor for c, sensor in enumerate(config.sensors) if isinstance(sensor, Gyroscope)}
    chosen = [channel for channel in gyroscopes if channel in usable]

    def on_the_bench() -> _Found:
        evidence, said = evidence_in(find_motion(blocks, channels)), Outcome()
        array = Array.select(evidence, channels, given)
        if is_in_orbit:
            said.left.append("The accelerometers: they feel no gravity in orbit. Calibrate them on the bench.")
        else:
            array = fit_accelerometers(array, evidence, said)
        turning = (array.windows, array.rate) if array.windows and array.rate is not None else None
        return _Found(array, turning, evidence.moving, said, is_final=turning is not None and array.is_matched)

    found = on_the_bench() if poses >= _FEWEST_POSES else None
    flight = evidence_in(find_turning(blocks, channels, chosen) if chosen else np.zeros(0, np.int64))
    for channel in chosen:
        if found and found.is_final:
            start = found
        else:
            array, said = fit_at_rest(Array.select(flight, channels, given), flight, config.vehicle != "spacecraft")
            start = _Found(array, None, flight.moving, said, is_final=False)
        try:
            found, gyroscope = _with_gyroscope(start, flight, gyroscopes[channel], channel)
            gyroscopes[channel] = tidied(gyroscope, gyroscopes[channel])
        except Unfitted as reason:
            outcome.left.append(f"All of {config.channels[channel]}: {reason}")
    return found or on_the_bench(), tuple(gyroscopes.values())


def _with_gyroscope(start: _Found, flight: Evidence, gyroscope: Gyroscope, channel: int) -> tuple[_Found, Gyroscope]:
    """Fit a gyroscope, and the array unless it is final. An accelerometer that spoils the fit is left out."""
    array, said = start.array, start.outcome
    array = replace(array, windows=Array.select(flight, array.channels, array.sensors).windows)
    try:
        array, gyroscope, turning = fit_with_gyroscope(
            array, gyroscope, channel, flight.moving[channel], start.is_final, said
        )
    except Unfitted as reason:
        if reason.culprit is None or start.is_final or len(array.channels) <= _FEWEST_SENSORS:
            raise
        channels, sensors = list(array.channels), list(array.sensors)
        del channels[reason.culprit]
        said.left.append(astray(sensors.pop(reason.culprit).name))
        fewer = replace(start, array=replace(array, channels=channels, sensors=sensors))
        return _with_gyroscope(fewer, flight, gyroscope, channel)
    fitted = _Found(array, turning, flight.moving, said, is_final=True)
    return start if start.is_final else fitted, gyroscope


def _fit_in_orbit(
    config: Config, batches: Iterable[Messages], usable: list[int], outcome: Outcome
) -> tuple[Magnetometer, ...]:
    """The magnetometers, or none if the field's reference was not recorded."""
    channels = [config.channels.index(name) for name in (*(one.name for one in config.magnetometers), "mag_reference")]
    ranges = [sensor.range for sensor in config.sensors] + [np.inf] * (len(config.inputs) - len(config.sensors))
    timeline = Timeline(ranges, config.constant_dt)
    *measured, reference = spread_out(timeline.place(batches), channels)
    return tuple(
        tidied(fit_to_reference(sensor, rows, reference, outcome), sensor) if channel in usable else sensor
        for sensor, channel, rows in zip(config.magnetometers, channels, measured, strict=False)
        if len(reference)
    )


def _fit_magnetometers(config: Config, found: _Found, usable: list[int], outcome: Outcome) -> Config:
    array, turning, moving = found.array, found.turning, found.moving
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
            fitted, dip = fit_magnetometer(sensor, still, up[seen], moving[channel], turning, hint, outcome)
            sensors[index] = tidied(fitted, sensor)
            dips += [] if dip is None else [dip]
    config = replace(config, magnetometers=tuple(sensors))
    if not dips:
        outcome.left.append("magnetic_field: it takes still poses, and a magnetometer whose alignment is determined.")
        return config
    dip = float(np.mean(dips))
    where = "below the horizon, as north" if dip > 0 else "above the horizon, as south"
    outcome.fitted.append(f"magnetic_field: it points {np.degrees(abs(dip)):.1f}° {where} of the magnetic equator.")
    if expected is not None and abs(dip - expected) < _SAME_DIP:
        return config
    # No recording shows where true north is, so the field keeps its given bearing.
    field = np.cos(dip) * north_enu(config) - [0, 0, np.sin(dip)]
    return replace(config, magnetic_field=significant(R_world_enu(config.world_frame) @ field))

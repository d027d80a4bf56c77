"""What is wrong with single sensors: their delivery, their stamps and their values."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..config import Config
from ..geometry.frames import GRAVITY
from .problems import Problem
from .rest import gain_of
from .sources import UNITS, Kind, Source
from .survey import Survey
from .tables import counted, figure
from .timing import PAUSE, Rhythm
from .values import CLIP_MARGIN

_STAMP_AT_SOURCE = "Stamp each sample when it is taken, or set constant_dt to the sample period."
_DRIVER = "These are skipped. If they are many, check the driver."
_RESTART = "Check the wiring and the driver. kalman carries on with three accelerometers; the observer stops."

_LOSS = {Kind.ACCELEROMETER: 0.005, Kind.MAGNETOMETER: 0.1}  # the share that is worth a mention
_JITTER = 0.2  # of the period
_SLOWEST = 45.0  # Hz
_FOLLOWS_ROTORS = 450.0  # Hz
_ROUGH = (0.8, 3.0)  # m/s², below that rate and above it
_UNEVEN_FIELD = 0.06


def sensor_problems(survey: Survey, config: Config | None) -> Iterator[Problem]:
    sensors = [source for source in survey.sources if source.kind is not Kind.OTHER]
    for source in sensors:
        yield from _skipped(source)
        if source.values.usable and source.kind in UNITS:
            yield from _clipping(source)
            yield from _repetition(source)
            yield from _acceleration(source) if source.kind is Kind.ACCELEROMETER else _field(source)
        if config and config.constant_dt:
            continue
        if source.timing.is_stalled:
            yield _stalled(source, survey)
        elif rhythm := source.timing.rhythm():
            yield from _stamps(source, rhythm, config.max_wait if config else Config.max_wait)
            yield from _delivery(source, rhythm, survey)


def _skipped(source: Source) -> Iterator[Problem]:
    values = source.values
    for count, what, remedy in (
        (values.invalid, "are NaN, infinite or absurdly large", _DRIVER),
        (values.zeros * (source.kind is Kind.MAGNETOMETER), "are all zeros", _DRIVER),
        (values.malformed, "cannot be decoded", _DRIVER),
        (values.unavailable, "have a covariance[0] of -1, which means no reading", "Have the driver give 0 there."),
    ):
        if count:
            yield Problem(f"{source.name}: {count:,} of {counted(source.topic.count, 'message')} {what}.", remedy)
    if source.kind is Kind.ACCELEROMETER and values.zeros > 0.01 * source.topic.count:
        fact = f"{source.name}: {values.zeros:,} of {counted(source.topic.count, 'message')} are all zeros."
        yield Problem(fact, "Have the driver fill in linear_acceleration, and send nothing when a read fails.")


def _clipping(source: Source) -> Iterator[Problem]:
    share = f"{counted(source.clipped, 'sample')} ({source.clipped / source.values.usable:.1%})"
    if source.ceiling:
        yield Problem(
            f"{source.name} clips at {source.ceiling:.4g} in {share}.",
            f"Raise the sensor's range if you can. Until then set range: {CLIP_MARGIN * source.ceiling:.4g}, so that "
            "these are not believed.",
        )
    elif source.clipped:
        yield Problem(f"{source.name} reaches its range in {share}.", "Raise the sensor's range, or soften its mount.")


def _repetition(source: Source) -> Iterator[Problem]:
    values, rhythm = source.values, source.timing.rhythm()
    if source.is_frozen:
        length = f"{values.longest_run * rhythm.period:.1f} s" if rhythm else counted(values.longest_run, "sample")
        yield Problem(f"{source.name} is frozen on one value for {length}.", _RESTART)
    elif source.kind is Kind.ACCELEROMETER and values.usual_run > 0.45 and values.is_noisy:
        yield Problem(
            f"{source.name} repeats its last reading in {values.repeats / values.usable:.0%} of its messages.",
            "Publish at the sensor's own data rate, and at its full resolution.",
        )


def _acceleration(source: Source) -> Iterator[Problem]:
    gain = np.cbrt(abs(np.linalg.det(source.sensor.body_from_raw))) if source.sensor else 1.0
    length, at_rest = gain * source.length, source.rest_length is not None
    rough, rhythm = source.values.roughness * gain_of(source), source.timing.rhythm()
    if source.unit and source.unit.name == "g" and gain < 3:
        yield Problem(
            f"{source.name} reads {length:.2f} where gravity is {GRAVITY:.2f}, so its unit is g.",
            f"Multiply by {GRAVITY} in the driver, or set matrix: {(GRAVITY * np.eye(3)).ravel().tolist()}.",
        )
    elif length < 0.4 * GRAVITY:
        fact = f"{source.name} reads only {length:.2g}, where gravity is {GRAVITY:.2f} m/s²."
        yield Problem(fact, "Have the driver give raw readings in m/s², with gravity left in.")
    elif at_rest and not 0.75 < length / GRAVITY < 1.3:
        yield Problem(
            f"{source.name} reads a steady {figure(length, 4)}, where gravity is {GRAVITY:.2f} m/s².",
            "Unless it was spinning, scale it to m/s² in the driver, or let 'gyroless calibrate' find the scale.",
        )
    elif (at_rest or source.unit) and rough > _ROUGH[bool(rhythm and rhythm.period < 1 / _FOLLOWS_ROTORS)]:
        yield Problem(
            f"{source.name} jumps by {rough:.1f} m/s² from sample to sample.",
            "That is vibration or motion too fast for the rate. Sample faster, turn on the sensors' low-pass filters, "
            "or put the whole array on a soft mount.",
        )


def _field(source: Source) -> Iterator[Problem]:
    field = source.sensor.correct(source.values.sample) if source.sensor else source.values.sample
    lengths = np.linalg.norm(field, axis=1)
    low, usual, high = np.quantile(lengths, [0.05, 0.5, 0.95])
    tesla = UNITS[Kind.MAGNETOMETER][0]
    if not tesla.low <= usual < tesla.high:
        unit = source.unit.name if source.unit else "not tesla"
        fact = f"{source.name} reads {usual:.3g}, so its unit seems to be {unit}."
        yield Problem(fact, "Attitude is not affected, but other nodes expect tesla. Scale it in the driver.")
    # Noise spreads the lengths too.
    if (high - low) / 3.3 > max(_UNEVEN_FIELD * usual, 2 * np.nan_to_num(source.values.roughness) * gain_of(source)):
        yield Problem(
            f"The field's strength at {source.name} varies from {low / usual:.0%} to {high / usual:.0%} of its usual "
            "value.",
            "Keep it away from iron and currents. 'gyroless calibrate' corrects for iron that is fixed to the body.",
        )


def _stalled(source: Source, survey: Survey) -> Problem:
    timing, received = source.timing, survey.received.get(source.topic.name)
    rhythm = received.rhythm() if received else None
    period = f", which seems to be {rhythm.period:.3g}" if rhythm and source.kind is Kind.ACCELEROMETER else ""
    fault = "are zero" if timing.first_ns == timing.last_ns == 0 else f"repeat in {counted(timing.repeats, 'message')}"
    return Problem(f"{source.name}'s stamps {fault}.", f"{_STAMP_AT_SOURCE[:-1]}{period}.")


def _stamps(source: Source, rhythm: Rhythm, max_wait: float) -> Iterator[Problem]:
    name, timing = source.name, source.timing
    if abs(source.clock_offset) > max(max_wait, 0.05, 2 * rhythm.period) and source.kind is not Kind.VELOCITY:
        side = "ahead of" if source.clock_offset > 0 else "behind"
        fact = f"{name}'s stamps are {abs(source.clock_offset):.2f} s {side} the others'."
        yield Problem(fact, "Stamp all sensors from one clock. If a topic is only slow to arrive, raise max_wait.")
    if timing.rewinds:
        fact = f"{name}'s stamps jump back {'once' if timing.rewinds == 1 else f'{timing.rewinds:,} times'}."
        yield Problem(fact, "The estimate starts afresh there. Set the clock before the drivers start.")
    if stuck := timing.repeats + timing.reversals:
        fact = f"{name}: {counted(stuck, 'stamp')} out of order or repeated, which loses those samples."
        yield Problem(fact, _STAMP_AT_SOURCE)
    if source.kind is not Kind.ACCELEROMETER or timing.count < 20:
        return
    if rhythm.is_bursty:
        yield Problem(f"{name}'s stamps come in bursts, as when a driver stamps on arrival.", _STAMP_AT_SOURCE)
    elif rhythm.jitter > _JITTER * rhythm.period:
        yield Problem(f"{name}'s stamps jitter by {rhythm.jitter / rhythm.period:.0%} of the period.", _STAMP_AT_SOURCE)
    if 1 / rhythm.period < _SLOWEST:
        fact = f"{name} runs at only {1 / rhythm.period:.3g} Hz."
        yield Problem(fact, "Use 100 Hz or more, and about 1 kHz on a vehicle with rotors.")


def _delivery(source: Source, rhythm: Rhythm, survey: Survey) -> Iterator[Problem]:
    name, timing = source.name, source.timing
    if (share := rhythm.lost / (timing.count + rhythm.lost)) > _LOSS.get(source.kind, 1.0):
        yield Problem(
            f"{name} lost {counted(rhythm.lost, 'sample')} ({share:.1%}).",
            "Short gaps are bridged. Check the link, and the load on the computer and on the recorder.",
        )
    if rhythm.pauses:
        longest, start = timing.longest
        others = f", the longest of {rhythm.pauses:,}" if rhythm.pauses > 1 else ""
        yield Problem(
            f"{name} has a gap of {figure(longest)} s, {start:.1f} s after its start{others}.",
            "Check the driver, and set the clock before it starts. A gap in all accelerometers restarts the estimate.",
        )
    peers = [survey.sources[channel].timing for channel in survey.array]
    if peers and not timing.rewinds and abs(source.clock_offset) < PAUSE and source.kind is not Kind.VELOCITY:
        early = (sorted(peer.last_ns for peer in peers)[len(peers) // 2] - timing.last_ns) / 1e9
        late = (timing.first_ns - sorted(peer.first_ns for peer in peers)[(len(peers) - 1) // 2]) / 1e9
        # A recorder takes a moment to find each topic.
        for seconds, least, what in ((early, 1.0, "stops {} s before"), (late, 3.0, "starts {} s after")):
            if seconds > max(least, 5 * rhythm.period):
                yield Problem(f"{name} {what.format(figure(seconds))} the others.", _RESTART)

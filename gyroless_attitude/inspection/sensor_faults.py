"""The faults of single sensors that only the statistics of a whole recording show."""

from collections.abc import Iterator

import numpy as np

from ..base.findings import Finding
from ..base.tables import counted, figure
from ..geometry.frames import GRAVITY
from ..sensing import catalogue, limits
from .sources import Source
from .survey import Survey


def sensor_faults(survey: Survey) -> Iterator[Finding]:
    is_field_constant = not any(source.name == "mag_reference" for source in survey.sources)
    for source in survey.sources:
        if source.values.usable and source.kind == "accelerometer":
            yield from _acceleration(source)
        if source.values.usable and source.kind == "magnetometer" and is_field_constant:
            yield from _field(source)
        if source.kind == "gyroscope" and source.range:
            yield catalogue.RATE_RANGE(source.name, samples=counted(source.ceiling[1], "sample"), range=source.range)
        if source.kind == "accelerometer" and not survey.constant_dt and source.timing.count >= 20:
            yield from _stamps(source, survey.period(source))
        if source.shift and source.kind not in ("reference", "other"):
            yield catalogue.STAMP_OFFSET(source.name, **catalogue.offset_in_words(source.shift))


def _acceleration(source: Source) -> Iterator[Finding]:
    name, values, rhythm = source.name, source.values, source.timing.rhythm()
    if source.range:
        yield catalogue.NO_RANGE(name, samples=counted(source.ceiling[1], "sample"), range=source.range)
    if values.zeros > 0.01 * source.topic.count:
        yield catalogue.ZEROS(name, share=values.zeros / source.topic.count)
    if values.is_noisy and not source.is_frozen and values.repeats > limits.HELD * (values.usable - values.repeats):
        yield catalogue.HELD(name, share=values.repeats / values.usable)
    length, rough = source.gain * source.length, source.gain * values.roughness
    follows_rotors = bool(rhythm and rhythm.period < 1 / limits.FOLLOWS_ROTORS)
    if source.rest_length is not None and length > limits.WEIGHT[1] * GRAVITY:
        yield catalogue.TOO_HEAVY(name, length=figure(length, 4))
    elif limits.accelerometer_unit(length, is_at_rest=False) == "m/s²" and rough > limits.VIBRATION[follows_rotors]:
        yield catalogue.VIBRATION(name, size=rough)


def _stamps(source: Source, period: float | None) -> Iterator[Finding]:
    rhythm, guess = source.timing.rhythm(), f", which seems to be {period:.3g}" if period else ""
    if rhythm is None:
        yield catalogue.UNSTAMPED(source.name, period=guess)
    elif rhythm.jitter > limits.JITTER * rhythm.period:
        yield catalogue.JITTER(source.name, share=rhythm.jitter / rhythm.period, period=guess)
    if rhythm and 1 / rhythm.period < limits.SLOWEST_RATE:
        yield catalogue.SLOW(source.name, rate=1 / rhythm.period)


def _field(source: Source) -> Iterator[Finding]:
    lengths = np.linalg.norm(source.in_si_units.correct(source.values.sample), axis=1)
    low, usual, high = np.quantile(lengths, [0.05, 0.5, 0.95])
    # Noise spreads the lengths too.
    if (high - low) / 3.3 > max(limits.UNEVEN_FIELD * usual, 2 * np.nan_to_num(source.values.roughness) * source.gain):
        yield catalogue.UNEVEN_FIELD(source.name, low=low / usual, high=high / usual)

"""Reading the input path's counters, sums and frames as findings."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.findings import Finding
from ..base.text import joined
from ..config import Config
from ..config.magnetic import field_enu
from ..config.ros_yaml import format_value
from ..geometry.frames import GRAVITY
from . import catalogue, limits
from .agreement import disagreeing
from .channels import COUNTS, DIRECTION, NEVER, Inputs
from .skew import Skew
from .weight import Weight

Counts = dict[str, int]

_SKIPPED = ("invalid", "unavailable", "malformed", "repeated", "frozen", "astray")
_FEWEST_SAMPLES = 20  # for a judgement from means

# What to say when the counter of that name has risen.
_COUNTED = (
    *(catalogue.INVALID, catalogue.UNAVAILABLE, catalogue.MALFORMED),
    *(catalogue.REPEATED, catalogue.CLIPPED, catalogue.FROZEN),
)


class Health:
    """Turns what the input path has counted since the last look into findings."""

    def __init__(self, config: Config, inputs: Inputs, topics: Sequence[str]) -> None:
        self._config, self._inputs, self._names = config, inputs, config.channels
        self._labels = [
            name if name.lower() == t.lower() else f"{name} ({t})" for name, t in zip(self._names, topics, strict=True)
        ]
        self._accel_count, self._first_gyroscope = len(config.accelerometers), int(inputs.first_gyroscope)
        self._kinds = [one.kind for one in config.inputs]
        self._used = [i for i, kind in enumerate(self._kinds) if kind != "gyroscope" or config.estimator == "kalman"]
        self._before = np.zeros((len(topics), len(COUNTS)), np.int64)
        self._jumps = (0, 0)
        self._arrivals = 0
        self._weight = Weight(self._accel_count)
        self._skew = Skew(config.positions)
        self.watch = self._skew.watch  # to be called with all frames, as they are made

    def counts(self) -> dict[str, Counts]:
        """Per channel, how many samples were received, skipped, lost, clipped and late."""
        result = {}
        for name, row in zip(self._names, self._inputs.counts.tolist(), strict=False):
            count = dict(zip(COUNTS, row, strict=True))
            result[name] = {"received": count["received"], "skipped": sum(count[kind] for kind in _SKIPPED)}
            result[name].update(lost=_lost(count), clipped=count["clipped"], late=count["late"])
        return result

    def findings(self) -> list[Finding]:
        """What holds now, or has happened since the last call."""
        totals = self._inputs.counts[: len(self._names)].copy()
        new, self._before = totals - self._before, totals
        offsets, found = self._take_offsets(), list(self._clock())
        has_jumped, skews = bool(found), dict(enumerate(self._skew.offsets().tolist()))
        for channel in self._used:
            total, recent = (dict(zip(COUNTS, row[channel].tolist(), strict=True)) for row in (totals, new))
            found += [each for each in self._presence(channel, total, recent) if each.code != "lost" or not has_jumped]
            found += self._timing(channel, total, recent, offsets[channel], skews.get(channel, 0.0))
            found += self._counted(channel, total, recent)
        self._arrivals = self._inputs.arrivals
        return [*found, *self._judge_means(), *self._parallel_references()]

    def _say(self, fault: catalogue.Fault, channel: int, is_fatal: bool = False, **figures: Any) -> Finding:
        """`is_fatal` makes a warning an error, if it is about an accelerometer."""
        is_error = fault.is_error or (is_fatal and channel < self._accel_count)
        return fault(self._names[channel], label=self._labels[channel], is_error=is_error, **figures)

    def _counted(self, channel: int, total: Counts, recent: Counts) -> Iterator[Finding]:
        for fault in _COUNTED:
            if not recent[fault.code]:
                continue
            is_most = 2 * recent[fault.code] > recent["received"]
            if fault is not catalogue.UNAVAILABLE or self._kinds[channel] != "gyroscope":
                yield self._say(fault, channel, is_most and fault is catalogue.REPEATED, count=total[fault.code])
            elif is_most:  # a coarse one at rest may well begin with a few zeros
                yield self._say(catalogue.NO_RATE, channel)

    def _take_offsets(self) -> list[float]:
        """How far each channel's stamps have been, on arrival, from a typical accelerometer's, in s."""
        all_sums = self._inputs.offset_sums
        sums, all_sums[:] = all_sums[: len(self._names)].copy(), 0.0
        offsets, is_heard = sums[:, 0] / np.maximum(sums[:, 1], 1) / 1e9, sums[:, 1] > 0
        heard = sorted(offsets[: self._accel_count][is_heard[: self._accel_count]].tolist(), key=abs) or [0.0]
        typical = sorted(heard)[len(heard) // 2] if len(heard) > 2 else heard[0]
        return list((offsets - typical) * is_heard)

    def _clock(self) -> Iterator[Finding]:
        inputs, (gaps, rewinds) = self._inputs, self._jumps
        self._jumps, seconds = (inputs.gaps, inputs.rewinds), abs(inputs.last_jump) / 1e9
        if inputs.rewinds > rewinds:
            yield catalogue.REWIND(seconds=seconds)
        if inputs.gaps > gaps:
            yield catalogue.GAP(seconds=seconds)

    def _presence(self, channel: int, total: Counts, recent: Counts) -> Iterator[Finding]:
        inputs, kind = self._inputs, self._kinds[channel]
        clock, origin, arrivals = int(inputs.clock), int(inputs.origin), int(inputs.arrivals)
        is_accel, period = kind == "accelerometer", inputs.period[channel]
        silence = (
            limits.SILENCE if is_accel or (kind in ("magnetometer", "gyroscope") and period) else limits.LONG_SILENCE
        )
        patience = max(1e9 * silence, limits.SILENT_PERIODS * period)
        all_stopped, is_fatal = arrivals == self._arrivals, self._config.estimator == "observer"
        if not total["received"]:
            if is_accel or all_stopped or clock == NEVER or clock - origin > patience:
                yield self._say(catalogue.SILENT, channel, is_fatal)
            return
        if kind == "reference":  # it holds until the next, however long that takes
            return
        # A sensor whose stamps are merely off is still heard from, among the latest arrivals.
        is_quiet = arrivals - inputs.heard_at[channel] > 0.3 * (arrivals - self._arrivals)
        is_unstamped = recent["repeated"] + recent["malformed"] > 0
        newest, heard = int(inputs.newest[channel]), int(inputs.heard[channel])
        last = newest if heard == newest else heard - int(inputs.stray_offset[channel])  # by the others' clock
        is_overdue = clock - max(last, origin) > patience
        if all_stopped or (is_quiet and not is_unstamped and is_overdue):
            yield self._say(catalogue.OUT_OF_SIGHT if kind == "direction" else catalogue.FELL_SILENT, channel, is_fatal)
        elif kind != "direction" and _is_many(_lost(recent), recent) and (lost := _lost(total)):
            yield self._say(catalogue.LOST, channel, count=lost, share=lost / (lost + total["received"]))

    def _timing(self, channel: int, total: Counts, recent: Counts, offset: float, skew: float) -> Iterator[Finding]:
        """`offset` is what the order of arrival shows of the channel's clock, and `skew` what the motion does; in s."""
        if recent["received"] <= 2 * recent["repeated"]:
            return
        if recent["respaced"]:
            period = f", which seems to be {self._inputs.batch_period[channel] / 1e9:.4g} s"
            yield self._say(catalogue.BATCHED, channel, size=self._inputs.usual_batch[channel], period=period)
        is_astray = 2 * recent["astray"] > recent["received"]
        # A fix is late by nature, and is used all the same. So is a reference, whatever its stamp.
        size = {"velocity": offset, "position": offset, "reference": 0.0}.get(self._kinds[channel], abs(offset))
        is_off = size > max(self._config.max_wait, limits.ARRIVAL_OFFSET)
        if is_astray or is_off or skew:
            offset = self._inputs.stray_offset[channel] / 1e9 if is_astray else offset if is_off else skew
            may_be_slow = (is_astray or is_off) and -limits.OTHER_CLOCK < offset < 0.0
            fault = catalogue.SLOW_OR_OFFSET if may_be_slow else catalogue.STAMP_OFFSET
            yield self._say(fault, channel, **catalogue.offset_in_words(offset))
        elif _is_many(recent["late"], recent):
            yield self._say(catalogue.LATE, channel, count=total["late"])

    def _judge_means(self) -> Iterator[Finding]:
        all_sums, accels = self._inputs.sums, self._accel_count
        samples = all_sums[:accels, 4].max()
        if samples < _FEWEST_SAMPLES:
            return
        sums, all_sums[:] = all_sums[: self._first_gyroscope].copy(), 0.0
        counts, period = sums[:, 4], self._inputs.frame_period / 1e9
        means, rms = sums[:, :3] / np.maximum(counts, 1)[:, None], np.sqrt(sums[:, 3] / np.maximum(counts, 1))
        # Only means over the very same frames can be compared, and only in the same unit.
        is_whole = counts[:accels] == samples
        if self._config.vehicle != "spacecraft":
            steady = np.linalg.norm(means[:accels], axis=1)
            is_in_doubt, is_in_g, is_weightless = self._weight.judge(rms[:accels], steady, counts[:accels] * period)
            is_whole &= ~is_in_doubt
            for channel in np.flatnonzero(is_in_g).tolist():
                matrix = [round(GRAVITY * entry, 5) for entry in self._config.accelerometers[channel].matrix]
                yield self._say(catalogue.IN_G, channel, length=rms[channel], matrix=format_value(matrix))
            for channel in np.flatnonzero(is_weightless).tolist():
                yield self._say(catalogue.NO_GRAVITY, channel, length=rms[channel])
        for channel in range(accels, self._first_gyroscope):
            if counts[channel] and (unit := limits.field_unit(rms[channel])) != "T":
                unit = unit.replace("?", "something else")
                yield self._say(catalogue.FIELD_UNIT, channel, length=rms[channel], unit=unit)
        yield from self._disagreement(np.flatnonzero(is_whole), means, samples * period)

    def _disagreement(self, live: Ints, means: Floats, seconds: float) -> Iterator[Finding]:
        positions = self._config.positions[live]
        # With no positions yet, as in a first inspection, there is nothing to judge by.
        culprits = disagreeing(means[live], positions, seconds) if len(live) >= 3 and positions.any() else None
        if culprits == []:
            yield catalogue.ALL_DISAGREE()
        for channel in live[culprits or []].tolist():
            others = means[np.delete(live, culprits or [])].mean(axis=0)
            yield self._say(catalogue.DISAGREES, channel, apart=np.linalg.norm(means[channel] - others))

    def _parallel_references(self) -> Iterator[Finding]:
        """Of gravity, the field and the directions. A field whose dip is measured has `weak_heading`."""
        config = self._config
        references = {one.name: self._inputs.references[DIRECTION + i] for i, one in enumerate(config.directions)}
        if config.vehicle != "spacecraft":
            references["gravity"] = np.array([0.0, 0.0, 1.0])
        if config.use_mag:
            references["the field"] = np.zeros(3) if (field := field_enu(config)) is None else field
        units = np.array(list(references.values()))  # zero until it is known
        if not config.directions or len(units) < 2 or not units.any(axis=1).all():
            return
        if (widest := math.acos(min(np.abs(units @ units.T).min(), 1.0))) < limits.PARALLEL:
            yield catalogue.PARALLEL_REFERENCES(names=joined(list(references)), degrees=math.degrees(widest))


def _is_many(count: int, recent: Counts) -> bool:
    return count > max(2, limits.LOSS * recent["received"])


def _lost(count: Counts) -> int:
    """Jitter makes long intervals and short ones alike, and their difference wanders. Only more than that is loss."""
    return count["lost"] if count["lost"] > 0.25 * count["early"] + 3.0 * math.sqrt(2.0 * count["early"]) else 0

"""Reading the input path's counters as findings: what has arrived, and when."""

import math
from collections.abc import Iterator, Sequence
from operator import sub
from typing import Any

from ..base.findings import Finding
from ..base.structs import Box
from ..config import Config
from . import catalogue, limits
from .channels import NEVER, RECEIVED, Counts, Inputs

# What to say when the counter of that name has risen.
_COUNTED = (
    *(catalogue.INVALID, catalogue.UNAVAILABLE, catalogue.MALFORMED),
    *(catalogue.REPEATED, catalogue.CLIPPED, catalogue.FROZEN, catalogue.FIELD_AXIS),
)
_QUIET = 0.3  # the share of the latest arrivals among which a sensor that still publishes would be


class Delivery:
    """Judges what has been counted since the last look."""

    def __init__(self, config: Config, box: Box[Inputs], topics: Sequence[str]) -> None:
        self._config, self._box, self._names = config, box, config.channels
        self._labels = [
            name if name.lower() == t.lower() else f"{name} ({t})" for name, t in zip(self._names, topics, strict=True)
        ]
        self._accel_count, self._kinds = len(config.accelerometers), [one.kind for one in config.inputs]
        self._used = [i for i, kind in enumerate(self._kinds) if kind != "gyroscope" or config.estimator == "kalman"]
        self._before = [[0] * len(Counts._fields)] * len(topics)
        self._jumps, self._arrivals = (0, 0), 0

    @property
    def _inputs(self) -> Inputs:
        return self._box[0]

    def counts(self) -> dict[str, dict[str, int]]:
        """Per channel, how many samples were received, skipped, lost, clipped and late."""
        return {
            name: {
                "received": count.received,
                "skipped": _skipped(count),
                "lost": _lost(count),
                "clipped": count.clipped,
                "late": count.late,
            }
            for name, count in zip(self._names, map(Counts._make, self._totals()), strict=True)
        }

    def findings(self, skews: Sequence[float]) -> list[Finding]:
        """`skews` are the s by which the motion shows each accelerometer's stamps to lead."""
        inputs, before, self._before = self._inputs, self._before, self._totals()
        offsets, found, arrivals = self._take_offsets(), list(self._clock()), int(inputs.arrivals)
        has_jumped, heard_at = bool(found), inputs.heard_at.tolist()
        for channel in self._used:
            total, recent = self._before[channel], list(map(sub, self._before[channel], before[channel]))
            # A sensor whose stamps are merely off is still heard from, among the latest arrivals.
            is_quiet = arrivals - heard_at[channel] > _QUIET * (arrivals - self._arrivals)
            offset, skew = offsets[channel], skews[channel] if channel < self._accel_count else 0.0
            if recent[RECEIVED] == sum(map(abs, recent)) > 0 and not (
                is_quiet or skew or self._is_off(channel, offset)
            ):
                continue  # samples have come, and nothing else has been counted
            counts = Counts._make(total), Counts._make(recent)
            found += [
                each for each in self._presence(channel, *counts, is_quiet) if each.code != "lost" or not has_jumped
            ]
            found += [*self._timing(channel, *counts, offset, skew), *self._counted(channel, *counts)]
        self._arrivals = arrivals
        return found

    def say(self, fault: catalogue.Fault, channel: int, is_fatal: bool = False, **figures: Any) -> Finding:
        """A finding on one input. `is_fatal` makes a warning an error, if it is about an accelerometer."""
        is_error = fault.is_error or (is_fatal and channel < self._accel_count)
        return fault(self._names[channel], label=self._labels[channel], is_error=is_error, **figures)

    def _totals(self) -> list[list[int]]:
        return list(self._inputs.counts[: len(self._names)].tolist())

    def _take_offsets(self) -> list[float]:
        """How far each channel's stamps have been, on arrival, from a typical accelerometer's, in s."""
        sums = self._inputs.offset_sums[: len(self._names)]
        offsets = [total / count / 1e9 if count else None for total, count in sums.tolist()]
        sums.fill(0.0)
        heard = sorted(offset for offset in offsets[: self._accel_count] if offset is not None) or [0.0]
        typical = heard[len(heard) // 2] if len(heard) > 2 else min(heard, key=abs)
        return [0.0 if offset is None else offset - typical for offset in offsets]

    def _clock(self) -> Iterator[Finding]:
        inputs, (gaps, rewinds) = self._inputs, self._jumps
        self._jumps = inputs.gaps, inputs.rewinds
        if self._jumps[1] > rewinds:
            yield catalogue.REWIND(seconds=abs(inputs.last_jump) / 1e9)
        if self._jumps[0] > gaps:
            yield catalogue.GAP(seconds=abs(inputs.last_jump) / 1e9)

    def _presence(self, channel: int, total: Counts, recent: Counts, is_quiet: bool) -> Iterator[Finding]:
        inputs, kind = self._inputs, self._kinds[channel]
        clock, origin = int(inputs.clock), int(inputs.origin)
        is_accel, period = kind == "accelerometer", inputs.period[channel]
        is_fast = is_accel or (kind in ("magnetometer", "gyroscope") and period)
        patience = max(1e9 * (limits.SILENCE if is_fast else limits.LONG_SILENCE), limits.SILENT_PERIODS * period)
        all_stopped = int(inputs.arrivals) == self._arrivals
        if not total.received:
            if is_accel or all_stopped or clock == NEVER or clock - origin > patience:
                yield self.say(catalogue.SILENT, channel, all_stopped)
            return
        if kind == "reference":  # it holds until the next, however long that takes
            return
        last = int(inputs.newest[channel])
        if inputs.tail[channel] > inputs.split[channel]:  # its stamps are astray, so go by the others' clock
            last = int(inputs.heard[channel]) - int(inputs.stray_offset[channel])
        is_unstamped, is_overdue = recent.repeated + recent.malformed > 0, clock - max(last, origin) > patience
        if all_stopped or (is_quiet and not is_unstamped and is_overdue):
            fault = catalogue.OUT_OF_SIGHT if kind == "direction" else catalogue.FELL_SILENT
            yield self.say(fault, channel, all_stopped)
        elif kind != "direction" and _is_many(_lost(recent), recent) and (lost := _lost(total)):
            yield self.say(catalogue.LOST, channel, count=lost, share=lost / (lost + total.received))

    def _is_off(self, channel: int, offset: float) -> bool:
        """A fix is late by nature, and is used all the same. So is a reference, whatever its stamp."""
        size = {"velocity": offset, "position": offset, "reference": 0.0}.get(self._kinds[channel], abs(offset))
        return size > max(self._config.max_wait, limits.ARRIVAL_OFFSET)

    def _timing(self, channel: int, total: Counts, recent: Counts, offset: float, skew: float) -> Iterator[Finding]:
        """`offset` is what the order of arrival shows of the channel's clock, and `skew` what the motion does; in s."""
        if recent.received <= 2 * recent.repeated:
            return
        if recent.respaced:
            period = f", which seems to be {self._inputs.batch_period[channel] / 1e9:.4g} s"
            yield self.say(catalogue.BATCHED, channel, size=self._inputs.usual_batch[channel], period=period)
        is_astray, is_off = 2 * recent.astray > recent.received, self._is_off(channel, offset)
        if is_astray or is_off or skew:
            offset = self._inputs.stray_offset[channel] / 1e9 if is_astray else offset if is_off else skew
            may_be_slow = (is_astray or is_off) and -limits.OTHER_CLOCK < offset < 0.0
            fault = catalogue.SLOW_OR_OFFSET if may_be_slow else catalogue.STAMP_OFFSET
            yield self.say(fault, channel, **catalogue.offset_in_words(offset))
        elif _is_many(recent.late, recent):
            yield self.say(catalogue.LATE, channel, count=total.late)

    def _counted(self, channel: int, total: Counts, recent: Counts) -> Iterator[Finding]:
        for fault in _COUNTED:
            if not (count := getattr(recent, fault.code)):
                continue
            is_most = 2 * count > recent.received
            if fault is catalogue.FIELD_AXIS:
                axis = "xyz"[self._inputs.axes[channel - self._accel_count].stuck]
                yield self.say(fault, channel, axis=axis, count=total.field_axis)
            elif fault is not catalogue.UNAVAILABLE or self._kinds[channel] != "gyroscope":
                yield self.say(
                    fault, channel, is_most and fault is catalogue.REPEATED, count=getattr(total, fault.code)
                )
            elif is_most:  # a coarse one at rest may well begin with a few zeros
                yield self.say(catalogue.NO_RATE, channel)


def _is_many(count: int, recent: Counts) -> bool:
    return count > max(2, limits.LOSS * recent.received)


def _skipped(count: Counts) -> int:
    return (
        count.invalid
        + count.unavailable
        + count.malformed
        + count.repeated
        + count.frozen
        + count.astray
        + count.field_axis
    )


def _lost(count: Counts) -> int:
    """Jitter makes long intervals and short ones alike, and their difference wanders. Only more than that is loss."""
    return count.lost if count.lost > 0.25 * count.early + 3.0 * math.sqrt(2.0 * count.early) else 0

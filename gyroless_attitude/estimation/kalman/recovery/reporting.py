"""The filter's findings and figures. Nothing here changes an estimate, or anything that a verdict reads."""

from __future__ import annotations

import math

import numpy as np

from ....base.findings import Finding
from ....config import Config
from ....geometry.vectors import ZERO, norm
from ....sensing import catalogue, limits
from ....sensing.channels import FIELD, POSITION, VELOCITY
from ...advice import weak_heading
from ..aid import IN_USE
from ..filter_struct import ACCELEROMETERS, AIDS, GYROSCOPES, MAGNETOMETERS, Filter, knows_heading
from ..state import FIELD_DELAY, GYRO_BIAS, VELOCITY_DELAY, variance
from .causes import in_words
from .prosecutor import Record, Records
from .symptoms import SETTLING

_DELAYS = {FIELD: FIELD_DELAY, VELOCITY: VELOCITY_DELAY, POSITION: VELOCITY_DELAY + 1}
_STANDS = 0.9  # s for which a verdict must stand to be named. A knock, or a wrong first guess, is over by then
_SURE = 4.0  # standard deviations
_USUAL_SPEED = 5.0  # m/s, at which a position's wander could be taken for a delay
_CLEAR_BIAS, _ASKEW = 0.075, 0.08  # rad/s and rad, by which a gyroscope's bias must move, or an axis turn, to be named


class Reporter:
    def __init__(self, config: Config, records: Records) -> None:
        self._config, self._records = config, records
        self._events: dict[tuple[str, str], Finding] = {}
        self._iron_since, self._told_at, self._moved_at, self._restarts = math.inf, -math.inf, -math.inf, 0
        self._fixes_odd_at = -math.inf
        self._bias = ZERO  # the gyroscope's, as last named

    def review(self, kalman: Filter) -> None:
        """Note what may be over before the next call of `findings`."""
        records, now = self._records, kalman.stamp * 1e-9
        found = records.standing_verdicts(now - _STANDS) if records.verdicts else []
        for record in records.sensors if records.is_any_out else ():
            if record.out and (record.cause or record.group == AIDS or now > record.out_since + _STANDS):
                found.append(record.cause.finding if record.cause else self._rejected(kalman, record))
        if (kalman.absent | kalman.unlike | kalman.failing) & (1 << VELOCITY | 1 << POSITION):
            self._fixes_odd_at = now
        if self._config.gyroscopes:
            found += self._moving_bias(kalman, now)
        self._events.update(((finding.code, finding.sensor), finding) for finding in found)

    def _rejected(self, kalman: Filter, record: Record) -> Finding:
        if record.group == ACCELEROMETERS:
            return catalogue.ACCELEROMETER_REJECTED(record.name)
        if record.group == GYROSCOPES:
            axes = np.array(kalman.gyroscopes.records[record.index].left_out)
            return catalogue.GYROSCOPE_REJECTED(record.name, axes=in_words(axes))
        if record.group == AIDS and record.index == FIELD:
            return catalogue.MAGNETIC_DISTURBANCE()
        detail = "It differs from the other magnetometers." * (record.group == MAGNETOMETERS)
        return catalogue.AID_REJECTED(record.name, detail=detail)

    def _moving_bias(self, kalman: Filter, now: float) -> list[Finding]:
        """A bias that moves at once has jumped. One that creeps, or jumps again soon, is drifting."""
        bias = kalman.estimate.gyro_bias
        spread = max(math.sqrt(max(variance(kalman.estimate, GYRO_BIAS + axis), 0.0)) for axis in range(3))
        size = norm(bias - self._bias)
        if size < max(_CLEAR_BIAS, _SURE / 2 * spread) or now < self._moved_at + SETTLING or not spread:
            self._bias = bias if now < self._moved_at + SETTLING else self._bias
            return []
        is_jump = now > self._moved_at + _SURE * SETTLING and kalman.gyroscopes.jumped_for > 0.0
        self._bias, self._moved_at = bias, now
        fault = catalogue.GYROSCOPE_JUMP if is_jump else catalogue.GYROSCOPE_DRIFT
        return [fault(self._config.gyroscopes[kalman.gyroscopes.in_use].name, size=size)]

    def findings(self, kalman: Filter) -> list[Finding]:
        """What is wrong now, or went wrong since the last call."""
        found, self._events = list(self._events.values()), {}
        found += [catalogue.REACQUIRED()] * bool(kalman.restarts > self._restarts)
        found += self._of_the_field(kalman) + self._of_the_fixes(kalman) + self._of_the_gyroscopes(kalman)
        self._restarts, self._told_at = int(kalman.restarts), kalman.stamp * 1e-9
        if kalman.watch.blind_time > limits.SILENCE:
            found.append(catalogue.TOO_FEW_SENSORS())
        if not kalman.watch.is_aligned:
            found.append(catalogue.ALIGNING())
        elif any(record.group == AIDS for record in self._records.sensors) and not knows_heading(kalman):
            found.append(catalogue.HEADING_UNKNOWN())
        return list(dict.fromkeys(found))

    def _of_the_field(self, kalman: Filter) -> list[Finding]:
        if kalman.aids[FIELD].status != IN_USE or kalman.watch.age < SETTLING:
            return []
        found, offset = (
            weak_heading(np.array(kalman.magnetics.held_B)) * bool(kalman.gravity),
            norm(kalman.estimate.hard_iron),
        )
        # Another aid's fault is first put down to iron, so that has to last.
        if kalman.stamp * 1e-9 < self._fixes_odd_at + 2 * SETTLING:
            self._iron_since = math.inf
            return found
        self._iron_since = min(self._iron_since, kalman.watch.age) if offset > limits.HARD_IRON else math.inf
        found += [catalogue.HARD_IRON(share=offset)] * bool(kalman.watch.age > self._iron_since + 2 * SETTLING)
        return found + [catalogue.MAGNETIC_DISTURBANCE()] * bool(kalman.magnetics.disturbance > limits.UNEVEN_FIELD**2)

    def _of_the_fixes(self, kalman: Filter) -> list[Finding]:
        found = []
        for slot, name in ((VELOCITY, "velocity"), (POSITION, "position")):
            aid, delay = kalman.aids[slot], kalman.estimate.x[_DELAYS[slot]]
            spread = math.sqrt(max(variance(kalman.estimate, _DELAYS[slot]), 0.0))
            margin = limits.FIX_DELAY + 3 * spread + aid.wander_size / _USUAL_SPEED * (slot == POSITION)
            if aid.status == IN_USE and (aid.clock_offset or (delay < -margin and knows_heading(kalman))):
                found.append(
                    catalogue.AID_CLOCK(name, detail="That has been learnt.", **catalogue.offset_in_words(delay))
                )
            elif spread and delay > margin and knows_heading(kalman):
                found.append(catalogue.AID_DELAY(name, seconds=delay, detail=""))
        return found

    def _of_the_gyroscopes(self, kalman: Filter) -> list[Finding]:
        found = []
        for sensor, record in zip(self._config.gyroscopes, kalman.gyroscopes.records, strict=False):
            for fault, times in (
                (catalogue.GYROSCOPE_SATURATED, record.clipped_at),
                (catalogue.GYROSCOPE_FROZEN, record.frozen_at),
            ):
                if max(times) > self._told_at:
                    found.append(fault(sensor.name, axes=in_words(np.array(times) > self._told_at)))
        skews = np.linalg.norm(np.array(kalman.estimate.gyro_matrix) * (1.0 - np.eye(3)), axis=1)
        if skews.max() > _ASKEW:  # a slight turn may be learnt before a trial has proved it
            name = self._config.gyroscopes[kalman.gyroscopes.in_use].name
            found.append(catalogue.GYROSCOPE_ASKEW(name, axis="xyz"[skews.argmax()], degrees=math.degrees(skews.max())))
        return found

    def values(self, kalman: Filter) -> dict[str, dict[str, float]]:
        """Each aid's test ratio and its delay in s, and the bias in rad/s of the gyroscope in use."""
        estimate, gyroscopes = kalman.estimate, kalman.gyroscopes
        values = {
            record.name: {"test_ratio": float(kalman.aids[record.index].outcome.mean_ratio)}
            | ({"delay": float(estimate.x[_DELAYS[record.index]])} if record.index in _DELAYS else {})
            for record in self._records.sensors
            if record.group == AIDS and kalman.aids[record.index].period
        }
        if gyroscopes.count and gyroscopes.sensors[gyroscopes.in_use].count:
            figures = {"test_ratio": float(gyroscopes.outcome.mean_ratio), "delay": float(estimate.gyro_delay)}
            figures |= {f"bias_{axis}": bias for axis, bias in zip("xyz", estimate.gyro_bias, strict=True)}
            values[self._config.gyroscopes[gyroscopes.in_use].name] = figures
        return values

"""Reading the input path's counters and sums as findings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Floats
from ..config import Config
from ..findings import Finding
from ..geometry.frames import GRAVITY
from .channels import COUNTS, Inputs

_SKIPPED = ("invalid", "unavailable", "malformed", "repeated", "frozen", "astray")
_FEWEST_SAMPLES = 20  # for a judgement from means
_DISAGREEMENT = 2.5  # m/s²; above the difference of two uncalibrated biases
_MAG_UNITS = ((1e-2, 5.0, "gauss"), (5.0, 500.0, "µT"), (5e3, 5e5, "nT"))

# What to say when a counter has risen: the finding's code, and its text after the sensor's name.
_COUNTED = {
    "invalid": "skipped {count} samples that were NaN, infinite, absurdly large or a zero field. Check its driver.",
    "unavailable": "skipped {count} samples whose covariance[0] is -1, which means no reading. Check its driver.",
    "malformed": "skipped {count} messages that could not be decoded. Check the topic's type.",
    "repeated": "skipped {count} samples whose stamps were zero, repeated or out of order. "
    "Fix the driver's stamps, or set `constant_dt` to the sample period.",
    "clipped": "{count} samples were clipped at its `range`. Raise the sensor's range, or soften its mount.",
    "frozen": "is frozen on one value and is left out ({count} samples). Restart it, and check its wiring.",
}


class Health:
    """Turns what the input path has counted since the last look into findings."""

    def __init__(self, config: Config, inputs: Inputs, topics: Sequence[str]) -> None:
        self._config, self._inputs, self._topics = config, inputs, list(topics)
        self._before = np.zeros((len(topics), len(COUNTS)), np.int64)
        self._jumps = (0, 0)
        self._arrivals = 0
        self._strongest = np.zeros(len(config.accelerometers))

    def counts(self) -> dict[str, dict[str, int]]:
        """Per channel, how many samples were received, skipped, lost, clipped and late."""
        result = {}
        for name, row in zip(self._config.channels, self._inputs.counts.tolist(), strict=False):
            count = dict(zip(COUNTS, row, strict=True))
            result[name] = {"received": count["received"], "skipped": sum(count[kind] for kind in _SKIPPED)}
            result[name].update({kind: max(count[kind], 0) for kind in ("lost", "clipped", "late")})
        return result

    def findings(self) -> list[Finding]:
        """What holds now, or has happened since the last call."""
        inputs, channels = self._inputs, len(self._topics)
        totals = inputs.counts[:channels].copy()
        new, self._before = totals - self._before, totals
        sums, offset_sums = inputs.sums[:channels].copy(), inputs.offset_sums[:channels].copy()
        inputs.sums[:] = inputs.offset_sums[:] = 0.0
        offsets = offset_sums[:, 0] / np.maximum(offset_sums[:, 1], 1) / 1e9
        heard = sorted(offsets[: inputs.accel_count][offset_sums[: inputs.accel_count, 1] > 0], key=abs)
        offsets -= np.median(heard) if len(heard) > 2 else heard[0] if heard else 0.0

        found = list(self._clock())
        for channel, name in enumerate(self._config.channels):
            total, recent = (dict(zip(COUNTS, row[channel].tolist(), strict=True)) for row in (totals, new))
            texts = [*self._delivery(channel, total, recent, offsets[channel] if offset_sums[channel, 1] else 0.0)]
            texts += [(kind, text.format(count=total[kind])) for kind, text in _COUNTED.items() if recent[kind]]
            if sums[channel, 4] >= (_FEWEST_SAMPLES if channel < inputs.accel_count else 1):
                texts += self._unit(channel, math.sqrt(sums[channel, 3] / sums[channel, 4]))
            for code, text in texts:
                is_error = channel < inputs.accel_count and (
                    code == "unit"
                    or (code == "repeated" and 2 * recent["repeated"] > recent["received"])
                    or (code == "silent" and self._config.estimator == "observer")
                )
                found.append(Finding(code, name, f"{name} ({self._topics[channel]}): {text}", is_error))
        self._arrivals = inputs.arrivals
        return found + self._disagreement(sums[: inputs.accel_count])

    def _clock(self) -> Iterator[Finding]:
        inputs, (gaps, rewinds) = self._inputs, self._jumps
        self._jumps, seconds = (inputs.gaps, inputs.rewinds), abs(inputs.last_jump) / 1e9
        if inputs.rewinds > rewinds:
            yield Finding("rewind", "", f"Time jumped back by {seconds:.6g} s, so the estimate started afresh.")
        if inputs.gaps > gaps:
            text = f"A gap or clock step of {seconds:.6g} s was not integrated across, and the estimate was restarted. "
            yield Finding("gap", "", text + "Check the drivers, and set the clock before they start.")

    def _delivery(
        self, channel: int, total: dict[str, int], recent: dict[str, int], offset: float
    ) -> Iterator[tuple[str, str]]:
        inputs = self._inputs
        if not total["received"]:
            yield "silent", "no message has arrived on this topic. Check its name, and that the driver runs."
        elif self._is_silent(channel, recent["received"]):
            yield "silent", "has stopped publishing and is silent. Restart its driver, and check its wiring."
        elif recent["lost"] > max(2, 0.005 * recent["received"]):
            share = max(total["lost"], 0) / (max(total["lost"], 0) + total["received"])
            yield "lost", f"lost {max(total['lost'], 0)} samples ({share:.1%}). Check the link and the computer's load."
        # A receiver's samples are late by nature, and are used all the same.
        is_off = abs(offset) > max(self._config.max_wait, 0.05) and channel < inputs.sensor_count
        if (is_off or 2 * recent["astray"] > recent["received"]) and recent["received"] > 2 * recent["repeated"]:
            side = "ahead of" if offset > 0 else "behind"
            text = f"its stamps are {abs(offset):.{1 if abs(offset) > 1 else 2}f} s {side} the others'. "
            yield "stamp_offset", text + "Stamp all sensors from one clock; if it is only slow, raise `max_wait`."

    def _is_silent(self, channel: int, received: int) -> bool:
        """Whether the others have gone well past the channel's last sample, or everything has stopped."""
        inputs = self._inputs
        if received:
            return False
        patience = max(5e8 if channel < inputs.sensor_count else 2.5e9, 5 * inputs.period[channel])
        return bool(inputs.arrivals == self._arrivals or abs(int(inputs.clock) - int(inputs.heard[channel])) > patience)

    def _unit(self, channel: int, length: float) -> list[tuple[str, str]]:
        name = self._config.channels[channel]
        if channel < len(self._strongest):
            # Free fall reads low too, but not from the start and for good.
            self._strongest[channel] = max(self._strongest[channel], length)
            if length > 0.7 and self._strongest[channel] < 0.4 * GRAVITY:
                matrix = ", ".join(f"{x:.6g}" for x in GRAVITY * np.eye(3).ravel())
                text = f"reads {length:.2f} where gravity is 9.81, so its unit seems to be g, not m/s². "
                return [("unit", text + f"Multiply by {GRAVITY} in the driver, or set {name}.matrix: [{matrix}].")]
        elif channel < self._inputs.sensor_count and not 5e-6 < length < 1e-2:
            unit = next((unit for low, high, unit in _MAG_UNITS if low <= length < high), "something else")
            text = f"the field reads {length:.3g}, so its unit seems to be {unit}, not tesla. "
            return [("unit", text + "Attitude is not affected; scale it to tesla in the driver.")]
        return []

    def _disagreement(self, sums: Floats) -> list[Finding]:
        """The accelerometer whose mean reading is further from the others' than their spread can explain."""
        live = np.flatnonzero((sums[:, 4] >= _FEWEST_SAMPLES) & (sums[:, 4] > 0.98 * sums[:, 4].max()))
        if len(live) < 3:
            return []
        means, positions = sums[live, :3] / sums[live, 4:], self._config.positions[live]
        worst = int(np.argmax(np.linalg.norm(means - np.median(means, axis=0), axis=1)))
        others = np.arange(len(live)) != worst
        apart = np.linalg.norm(means - means[others].mean(axis=0), axis=1)
        away = np.linalg.norm(positions - positions[others].mean(axis=0), axis=1)
        explained = 2.0 * apart[others].max() * max(1.0, away[worst] / max(away[others].max(), 1e-6))
        # Spin about the line through the others shows on one sensor too, but changes its reading's length.
        ratio = np.linalg.norm(means[worst]) / max(float(np.linalg.norm(means[others].mean(axis=0))), 1e-6)
        if apart[worst] < _DISAGREEMENT + explained or (len(live) == 3 and abs(ratio - 1) > 0.1):
            return []
        name = self._config.channels[live[worst]]
        text = (
            f"{name} ({self._topics[live[worst]]}): disagrees with the other accelerometers by {apart[worst]:.1f} m/s², "
            f"as from a flipped axis or a wrong {name}.rpy. Correct it, or run `gyroless calibrate`."
        )
        return [Finding("disagrees", name, text, is_error=True)]

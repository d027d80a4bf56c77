"""What is wrong with the inputs, as findings: with their delivery, with their mean values, or with the set-up."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..base.findings import Finding
from ..base.structs import Box
from ..base.text import joined
from ..config import Config
from ..config.magnetic import field_enu
from ..config.ros_yaml import format_value
from ..geometry.frames import GRAVITY
from . import catalogue, limits
from .agreement import disagreeing, spread
from .channels import DIRECTION, FIELD, Inputs
from .delivery import Delivery
from .skew import Skew
from .spacing import poor_layout
from .weight import NOTHING, Weight

_FEWEST_SAMPLES = 20  # for a judgement from means


class Health:
    """Turns what the input path has counted and summed since the last look into findings."""

    def __init__(self, config: Config, box: Box[Inputs], topics: Sequence[str]) -> None:
        self._config, self._box, self._positions = config, box, config.positions
        self._accel_count, self._first_gyroscope = len(config.accelerometers), int(box[0].first_gyroscope)
        self._delivery, self._skew = Delivery(config, box, topics), Skew(self._positions)
        self._weights = [Weight() for _ in config.accelerometers]
        self.counts = self._delivery.counts
        self.watch = self._skew.watch  # to be called with all frames, as they are made

    @property
    def _inputs(self) -> Inputs:
        return self._box[0]

    @cached_property
    def _layout(self) -> list[Finding]:
        return poor_layout(self._config)

    def findings(self) -> list[Finding]:
        """What holds now, or has happened since the last call."""
        delivery = self._delivery.findings(self._skew.offsets().tolist())
        return [*delivery, *self._judge_means(), *self._parallel_references(), *self._layout]

    def _judge_means(self) -> Iterator[Finding]:
        held, accels = self._inputs.sums[: self._first_gyroscope], self._accel_count
        sums = held.tolist()
        counts = [count for *_, count in sums]
        if (samples := max(counts[:accels])) < _FEWEST_SAMPLES:
            return
        held.fill(0.0)
        means = [(x / count, y / count, z / count) if count else (0.0, 0.0, 0.0) for x, y, z, _, count in sums]
        rms, period = (
            [math.sqrt(squares / max(count, 1)) for *_, squares, count in sums],
            self._inputs.frame_period / 1e9,
        )
        if self._config.vehicle != "spacecraft":
            yield from self._gravity(rms[:accels], means[:accels], [count * period for count in counts[:accels]])
        for channel in range(accels, len(sums)):
            if counts[channel] and (unit := limits.field_unit(rms[channel])) != "T":
                unit = unit.replace("?", "something else")
                yield self._delivery.say(catalogue.FIELD_UNIT, channel, length=rms[channel], unit=unit)
        # Only means over the very same frames can be compared, and only in the same unit.
        live = [i for i, weight in enumerate(self._weights) if counts[i] == samples and not weight.is_in_doubt]
        yield from self._disagreement(live, [means[channel] for channel in live], samples * period)

    def _gravity(self, rms: list[float], means: list[tuple], seconds: list[float]) -> Iterator[Finding]:
        all_read_something = all(length > NOTHING for length, time in zip(rms, seconds, strict=True) if time)
        for channel, weight in enumerate(self._weights):
            weight.judge(rms[channel], math.hypot(*means[channel]), seconds[channel], all_read_something)
            if weight.is_wrong and weight.is_in_g:
                matrix = [round(GRAVITY * entry, 5) for entry in self._config.accelerometers[channel].matrix]
                yield self._delivery.say(catalogue.IN_G, channel, length=rms[channel], matrix=format_value(matrix))
            elif weight.is_wrong:
                yield self._delivery.say(catalogue.NO_GRAVITY, channel, length=rms[channel])

    def _disagreement(self, live: list[int], means: list[tuple], seconds: float) -> Iterator[Finding]:
        if len(live) < 3 or spread(means) < limits.MISFIT:
            return
        readings, positions = np.array(means), self._positions[live]
        # With no positions yet, as in a first inspection, there is nothing to judge by.
        culprits = disagreeing(readings, positions, seconds) if positions.any() else None
        if culprits == []:
            yield catalogue.ALL_DISAGREE()
        for culprit in culprits or []:
            apart = np.linalg.norm(readings[culprit] - np.delete(readings, culprits or [], axis=0).mean(axis=0))
            yield self._delivery.say(catalogue.DISAGREES, live[culprit], apart=apart)

    def _parallel_references(self) -> Iterator[Finding]:
        """Of gravity, the field and the directions. A field whose dip is measured has `weak_heading`."""
        config = self._config
        if not config.directions:
            return
        references = {one.name: self._inputs.references[DIRECTION + i] for i, one in enumerate(config.directions)}
        if config.vehicle != "spacecraft":
            references["gravity"] = np.array([0.0, 0.0, 1.0])
        if config.use_mag:
            references["the field"] = self._inputs.references[FIELD] if (field := field_enu(config)) is None else field
        units = np.array(list(references.values()))  # zero until it is known
        if len(units) < 2 or not units.any(axis=1).all():
            return
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        if (widest := math.acos(min(np.abs(units @ units.T).min(), 1.0))) < limits.PARALLEL:
            yield catalogue.PARALLEL_REFERENCES(names=joined(list(references)), degrees=math.degrees(widest))

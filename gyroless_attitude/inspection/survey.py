"""Read a recording, and keep the statistics that inspecting it needs."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..analysis.blocks import Blocks, mean, sum_blocks
from ..analysis.samples import Timeline
from ..analysis.timing import Timing, stamp_skew
from ..config import Config
from ..data.messages import Messages
from ..geometry.frames import GRAVITY
from ..recordings.recording import Recording
from ..sensing.limits import OTHER_CLOCK
from .sources import Reader, Source, identify, of_kind

_FAST_RATE = 40.0  # rad/s, which adds 16 m/s² to an accelerometer only 1 cm from the axis
_CALM = 1.5  # times gravity
_FEWEST_BLOCKS = 5


@dataclass
class Survey:
    """Channels are indices into `sources`."""

    sources: list[Source]
    received: dict[str, Timing]  # by the recorder's clock, for the topics whose stamps are not read or never advance
    blocks: Blocks
    constant_dt: float  # s, as given
    poses: int = 0  # still ones
    disagreement: float | None = None  # m/s² per axis in those, RMS about the accelerometers' mean
    dip: float | None = None  # degrees below the horizon
    is_misread: bool = False  # some accelerometer's mounting or scale is plainly wrong

    @property
    def array(self) -> list[int]:
        """The accelerometers that can be compared: they have readings, on one clock."""
        return [
            channel
            for channel, source in enumerate(self.sources)
            if source.kind == "accelerometer" and source.values.usable and abs(source.clock_offset) < OTHER_CLOCK
            if not source.is_frozen and (self.constant_dt or not source.timing.is_stalled)
        ]

    def period(self, source: Source) -> float | None:
        """The mean time between its samples in s, by their stamps or else by the recorder's clock."""
        rhythm = self.received.get(source.topic.name, source.timing).rhythm()
        return rhythm.period if rhythm else None


def survey(recording: Recording, sources: list[Source], config: Config | None, read: Reader) -> Survey:
    """Fill in each source's timing and values."""
    constant_dt = config.constant_dt if config else 0.0
    timeline = Timeline([source.values.limit for source in sources], constant_dt)

    def noted(messages: Messages) -> Messages:
        for channel, source in enumerate(sources):
            source.values.add(messages[messages.channel == channel])
        return messages

    batches = read([source.topic.name for source in sources]) if sources else ()
    blocks = sum_blocks(timeline.place(map(noted, batches)), len(sources))
    for source, timing, offset in zip(sources, timeline.timings, timeline.clock_offsets().tolist(), strict=True):
        source.timing, source.clock_offset = timing, offset
    if config is None:
        identify(sources)
    _find_degrees(sources, blocks)
    timed = [source for source in sources if source.timing.rhythm()]
    if not constant_dt:
        _find_shifts(timed)
        _find_skews(timed)
    received: dict[str, Timing] = defaultdict(Timing)
    for name, time_ns in recording.receipts({t.name for t in recording.topics} - {s.topic.name for s in timed}):
        received[name].add(time_ns)
    return Survey(sources, dict(received), blocks, constant_dt)


def _find_degrees(sources: list[Source], blocks: Blocks) -> None:
    """A gyroscope reads in °/s if it reports a fast spin while every accelerometer feels little but gravity."""
    lengths = np.linalg.norm(mean(blocks.sums), axis=2)
    forces = [s.gain * lengths[:, channel] for channel, s in enumerate(sources) if s.kind == "accelerometer"]
    for channel, source in enumerate(sources):
        if source.kind == "gyroscope" and len(forces) > 2:
            is_calm = np.fmax.reduce(forces)[lengths[:, channel] > _FAST_RATE] < _CALM * GRAVITY
            is_in_counts = not np.any(source.values.sample % 1)
            source.seems_in_degrees = len(is_calm) >= _FEWEST_BLOCKS and is_calm.mean() > 0.5 and not is_in_counts


def _find_shifts(sources: list[Source]) -> None:
    """Where messages are sorted by their stamps, another clock shows only as a stream that is shifted as a whole."""
    ends = np.array([(s.timing.first_ns, s.timing.last_ns) for s in of_kind(sources, "accelerometer")])
    for source in sources if len(ends) > 1 else ():
        first, last = ((source.timing.first_ns, source.timing.last_ns) - np.sort(ends, axis=0)[len(ends) // 2]) / 1e9
        if abs(first) > OTHER_CLOCK and abs(first - last) < 0.05 * abs(first):
            source.shift = source.clock_offset = (first + last) / 2


def _find_skews(sources: list[Source]) -> None:
    on_time = [source for source in of_kind(sources, "accelerometer") if abs(source.clock_offset) < OTHER_CLOCK]
    if not on_time or len(sources) < 2 or not (rhythm := on_time[0].timing.rhythm()):
        return
    for source in sources:
        # The order of arrival shows an offset only to within a few samples, and the stamps alone only within one.
        coarse, own = source.clock_offset - on_time[0].clock_offset, source.timing.rhythm()
        is_plain = abs(coarse) > min(5 * max(rhythm.period, own.period if own else 0), OTHER_CLOCK)
        source.skew = coarse if is_plain else stamp_skew(source.timing, on_time[0].timing, rhythm.period)

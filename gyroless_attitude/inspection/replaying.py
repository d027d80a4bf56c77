"""What `replay` and the node would find: the recording goes through their input path, and their estimator."""

from collections import deque
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from ..analysis.first_alignment import split_off_start
from ..base.findings import FaultLog, Finding
from ..config import Config
from ..config.parameters import BLOCKS, MOST_SENSORS
from ..data.estimates import MOTION_COLUMNS
from ..estimation.estimator import Estimator
from ..estimation.offline import forward
from ..recordings.recording import Recording
from .draft import Draft, UncheckedConfig
from .sources import Reader, Source, of_kind


class _InputPath(Estimator):
    """Estimates nothing, for sensors that have no positions yet."""

    def _new_method(self) -> Any:
        return SimpleNamespace(columns=MOTION_COLUMNS, process=lambda *out: out[-1].fill(True), findings=list)


def replayed(recording: Recording, draft: Draft | None, sources: list[Source], read: Reader) -> list[Finding]:
    """Each kind of trouble and when it held. Fills in `counts`. With no `draft`, `sources` are the inputs."""
    if not of_kind(sources, "accelerometer"):
        return []
    if draft and (config := draft.config):
        topics, absent = recording.resolve(config), []
        estimator = (_InputPath if draft.refusal else Estimator)(config, recording.names(config))
    else:
        config, by_name = _as_recorded(sources), {source.name: source.topic.name for source in sources}
        topics, absent = [by_name.get(name) for name in config.channels], [*{*config.channels} - {*by_name}]
        estimator = _InputPath(config, [by_name.get(name, name) for name in config.channels])
    # An Imu that holds only a gyroscope gives that when it is asked for a second time.
    alone = {s.topic.name for s in of_kind(sources, "gyroscope")} - {
        s.topic.name for s in of_kind(sources, "accelerometer")
    }
    first = [source.topic.name for source in of_kind(sources, "other") if source.topic.name in alone]
    batches = (replace(batch, channel=batch.channel - len(first)) for batch in read([*first, *topics]))
    deque(forward(estimator, (b[b.channel >= 0] if first else b for b in batches), log := FaultLog()), maxlen=0)
    for source in sources:
        source.counts = estimator.counts().get(source.name, {})
    # A reference that was not recorded may be a fixed one.
    return [finding for finding in split_off_start(log)[1].timed_summary() if finding.sensor not in absent]


def _as_recorded(sources: list[Source]) -> Config:
    """Parameters that only list the inputs."""
    blocks: dict[str, Any] = {
        key: tuple(BLOCKS[key](source.name) for source in of_kind(sources, key.removesuffix("s"))[:most])
        for key, most in MOST_SENSORS.items()
    }
    return UncheckedConfig(
        **blocks,
        estimator="kalman",
        use_mag=bool(blocks["magnetometers"]),
        use_velocity=bool(of_kind(sources, "velocity")),
        use_position=bool(of_kind(sources, "position")),
    )

"""What `replay` and the node would find: the recording goes through their input path, and their estimator."""

from collections import deque
from types import SimpleNamespace
from typing import Any

from ..base.findings import FaultLog, Finding
from ..config import MAX_ACCELEROMETERS, MAX_DIRECTIONS, MAX_MAGNETOMETERS, Config
from ..config.parameters import BLOCKS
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
    deque(forward(estimator, read(topics), log := FaultLog()), maxlen=0)
    for source in sources:
        source.counts = estimator.counts().get(source.name, {})
    # A reference that was not recorded may be a fixed one.
    return [finding for finding in log.timed_summary() if finding.sensor not in absent]


def _as_recorded(sources: list[Source]) -> Config:
    """Parameters that only list the inputs."""
    blocks: dict[str, Any] = {
        key: tuple(BLOCKS[key](source.name) for source in of_kind(sources, key.removesuffix("s"))[:most])
        for key, most in zip(BLOCKS, (MAX_ACCELEROMETERS, MAX_MAGNETOMETERS, MAX_DIRECTIONS), strict=False)
    }
    return UncheckedConfig(
        **blocks,
        estimator="kalman",
        use_mag=bool(blocks["magnetometers"]),
        use_velocity=bool(of_kind(sources, "velocity")),
        use_position=bool(of_kind(sources, "position")),
    )

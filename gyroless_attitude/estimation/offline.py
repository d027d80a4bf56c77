"""Estimating over a whole recording, with a log of what went wrong and when."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..base.findings import FaultLog
from ..config import Config
from ..data.estimates import Estimates
from ..data.messages import Messages
from .estimator import Estimator


def estimate_recording(
    config: Config,
    batches: Iterable[Messages],
    log: FaultLog,
    *,
    smooth: bool = False,
    topics: Sequence[str] | None = None,
    learnt: dict[str, dict[str, float]] | None = None,
) -> Iterator[Estimates]:
    """Estimate from messages in recorded order, in bounded memory, and add the findings to `log`.

    `smooth` always uses the Kalman model, and gives nothing until it has read everything. `learnt` is given the
    last `Estimator.values`.
    """
    if not smooth:
        yield from forward(Estimator(config, topics), batches, log, learnt)
        return
    from .kalman.smoother import Smoother  # here, so that the observer does not load the filter's compiled code

    with tempfile.TemporaryFile(buffering=0) as file:
        smoother = Smoother(config, file, topics)
        for _ in forward(smoother, batches, log, learnt):
            pass
        yield from smoother.smoothed()


def forward(
    estimator: Estimator, batches: Iterable[Messages], log: FaultLog, learnt: dict | None = None
) -> Iterator[Estimates]:
    """Feed the estimator, and ask it for findings after each second or so of the recording, as the node does."""
    per_look, pending, looked_at, now = 250, 0, None, 0
    for batch in batches:
        parts, start = [], 0
        while start < len(batch):
            piece = batch[start : start + per_look - pending]
            start, pending = start + len(piece), pending + len(piece)
            parts.append(estimator.feed(piece))
            # Without estimates, the median stamp tells the time even if one topic's clock is wrong.
            now = int(parts[-1].stamp_ns[-1] if len(parts[-1]) else np.sort(piece.stamp_ns)[len(piece) // 2])
            looked_at = now if looked_at is None else looked_at
            if pending < per_look:
                continue
            elapsed = abs(now - looked_at) / 1e9
            if elapsed < 0.5 and per_look < 100_000:
                per_look *= 2
                continue
            log.record(estimator.diagnose(), min(looked_at, now), now)
            per_look, pending, looked_at = max(50, int(per_look / min(max(elapsed, 1.0), 2.0))), 0, now
        if any(len(part) for part in parts):
            yield Estimates.concatenate(parts)
    rest = estimator.flush()
    if pending or looked_at is None:
        log.record(estimator.diagnose(), min(now if looked_at is None else looked_at, now), now)
    if learnt is not None:
        learnt.update(estimator.values())
    if len(rest):
        yield rest

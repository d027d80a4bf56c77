"""Tell the aligning that every start has from the findings that mean trouble."""

from ..base.findings import Episode, FaultLog
from ..sensing import catalogue

_LONGEST = 15.0  # s; a start that takes longer than this is worth a warning


def split_off_start(log: FaultLog) -> tuple[Episode | None, FaultLog]:
    """The filter's first aligning if that was an ordinary one, and the log without it."""
    first = next((episode for episode in log.episodes if episode.finding.code == catalogue.ALIGNING.code), None)
    if first is None or first.end_ns - first.start_ns > 1e9 * _LONGEST:
        return None, log
    return first, FaultLog([episode for episode in log.episodes if episode is not first])

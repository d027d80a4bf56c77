"""Trouble that was noticed, in words for the user. sensing/catalogue/ defines each kind."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Finding:
    """One kind of trouble, on one sensor or on the whole array."""

    code: str  # stable; docs/troubleshooting.md has a row for each
    sensor: str  # a sensor's name, or "" for the whole array
    message: str  # the sensor, the cause and the remedy
    is_error: bool = False  # True when there are no estimates, or they cannot be trusted
    remedy: str = field(default="", compare=False, repr=False)  # the part of `message` that says what to do


@dataclass
class Episode:
    """A stretch of a recording during which a finding held."""

    finding: Finding  # as last worded
    start_ns: int
    end_ns: int


@dataclass
class FaultLog:
    """Findings over a recording, joined into episodes."""

    episodes: list[Episode] = field(default_factory=list)
    _open: dict[tuple[str, str], Episode] = field(default_factory=dict)

    def record(self, findings: Iterable[Finding], start_ns: int, end_ns: int) -> None:
        """Note what held between two stamps, extending the episodes that were still open."""
        before, self._open = self._open, {}
        for finding in findings:
            key = (finding.code, finding.sensor)
            episode = before.get(key)
            if episode is None:
                episode = Episode(finding, start_ns, end_ns)
                self.episodes.append(episode)
            episode.finding, episode.end_ns = finding, max(episode.end_ns, end_ns)
            self._open[key] = episode

    def summary(self) -> list[Finding]:
        """The last wording of each kind of trouble, in order of first appearance."""
        return list({(e.finding.code, e.finding.sensor): e.finding for e in self.episodes}.values())

    def timed_summary(self) -> list[Finding]:
        """The same, with each message ending in when it held."""
        timed = []
        for finding in self.summary():
            own = [e for e in self.episodes if (e.finding.code, e.finding.sensor) == (finding.code, finding.sensor)]
            when = f"time {own[0].start_ns / 1e9:.1f} to {own[0].end_ns / 1e9:.1f} s"
            again = f", and {len(own) - 1:,} more" if own[1:] else ""
            timed.append(replace(finding, message=f"{finding.message} [{when}{again}]"))
        return timed

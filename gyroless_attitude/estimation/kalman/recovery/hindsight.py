"""Running the last few seconds again, as they would have gone under another hypothesis.

The filter keeps its recent frames, and a copy of itself every few seconds. A rival starts from such a checkpoint with
one thing changed, such as a sensor left out, and catches up. Its cost, −2 ln of the likelihood of the same
measurements, says whether it predicts better. If it takes over, whatever the fault has done since is undone.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ....base.structs import Box, copied
from ....config import Config
from ....sensing.channels import Frames, new_frames
from ..filter_struct import LOST, START, Filter
from ..runner import Runner

INTERVAL = 2.0  # s between checkpoints
_CHECKPOINTS = 6
_FRAMES, _READINGS = 2**14, 2**18  # the most that are kept, which covers all checkpoints at 1 kHz and bounds the memory

Change = Callable[[Runner], object]


def new_past(config: Config) -> Frames:
    return new_frames(min(_FRAMES, 2 ** int(math.log2(_READINGS / len(config.accelerometers)))), config)


def cost(kalman: Filter) -> float:
    """Of all measurements so far. Only differences between filters with a common past mean anything."""
    return float(
        sum(part.cost for part in (kalman.centripetal, kalman.assumption, *(aid.outcome for aid in kalman.aids)))
    )


class Hindsight:
    """The checkpoints of one filter, oldest first."""

    def __init__(self) -> None:
        self.checkpoints: list[Box[Filter]] = []

    def keep(self, runner: Runner) -> None:
        """Make a checkpoint if one is due."""
        if (
            not self.checkpoints
            or age(self.checkpoints[-1], runner) >= INTERVAL
            or not _reaches(self.checkpoints[-1], runner, 4)
        ):
            oldest = self.checkpoints.pop(0) if len(self.checkpoints) == _CHECKPOINTS else None
            self.checkpoints.append(copied(runner.box, oldest))

    def follow(self, rival: Runner, runner: Runner) -> bool:
        """Run a rival up to the filter, and keep its checkpoints on the way. Return whether it got there."""
        if not _reaches(rival.box, runner):
            return False
        now, step = int(runner.kalman.frames), math.ceil(INTERVAL / 4 / max(runner.kalman.window.period, 1e-9))
        while rival.kalman.frames < now:
            self.keep(rival)
            if not _catch_up(rival, min(int(rival.kalman.frames) + step, now)):
                return False
        return True

    def before(self, runner: Runner, seconds: float) -> Box[Filter] | None:
        """The last checkpoint that is at least so old, or else the oldest from which the frames are still kept."""
        usable = [each for each in self.checkpoints if _reaches(each, runner)]
        return next((each for each in reversed(usable) if age(each, runner) >= seconds), usable[0] if usable else None)


def age(checkpoint: Box[Filter], runner: Runner) -> float:
    """In s."""
    return float(runner.kalman.stamp - checkpoint[0].stamp) * 1e-9


def rerun(runner: Runner, checkpoint: Box[Filter], change: Change, short: int = 0) -> Runner | None:
    """The filter as it would now be, or `short` frames ago, had `change` been made at the checkpoint; or else None."""
    if not _reaches(checkpoint, runner):
        return None
    rival = runner.with_state(checkpoint)
    change(rival)
    return rival if _catch_up(rival, int(runner.kalman.frames) - short) else None


def _catch_up(rival: Runner, frames: int) -> bool:
    """Run a rival over the past until it has taken so many frames. Return False if it diverges, or meets a gap."""
    length = len(rival.past.labels)
    while (done := int(rival.kalman.frames)) < frames:
        if rival.advance(rival.past, done % length, min(done % length + frames - done, length))[1] in (LOST, START):
            return False
    return True


def _reaches(checkpoint: Box[Filter], runner: Runner, times: int = 1) -> bool:
    """Whether the frames since a checkpoint are still kept, with room for so many times as many."""
    return bool(times * (runner.kalman.frames - checkpoint[0].frames) < len(runner.past.labels))

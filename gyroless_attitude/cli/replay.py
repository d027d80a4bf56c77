"""`gyroless replay`: from a recording to estimates, a report and a score."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.first_alignment import split_off_start
from ..base.errors import InputError
from ..base.findings import FaultLog
from ..base.output import refuse_nesting, staged_output
from ..base.tables import counted
from ..base.text import printable
from ..config import DRAFT_A_FILE, Config
from ..config.checks import spanned_dimensions
from ..config.parameter_file import load_config
from ..data.messages import Messages, Truth
from ..estimation.offline import estimate_recording
from ..recordings.recording import Recording
from ..recordings.sink import estimate_sink
from ..report.left_out import left_out
from .common import opened, progress_bar, warn

if TYPE_CHECKING:
    from ..report.page import Report
    from ..report.scoring import Scorer


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    if not arguments.config:
        raise InputError(f"--config is missing, and with it the accelerometers' positions. {DRAFT_A_FILE}")
    config, notes = load_config(arguments.config, namespace=arguments.namespace), []
    if arguments.smooth and config.estimator != "kalman":
        notes.append(f"--smooth always uses the kalman estimator, in place of the configured {config.estimator}.")
        config = replace(config, estimator="kalman")
    notes += config.notes
    warn(notes)
    log = FaultLog()
    with ExitStack() as stack:
        recording = stack.enter_context(opened(arguments, config))
        inputs = [recording.path, arguments.config]
        page = report = None
        if arguments.report:
            from ..report.page import Report

            report = Report(config, recording.path.resolve().name, arguments.smooth)
            refuse_nesting([arguments.output, arguments.report])
            page = stack.enter_context(staged_output(arguments.report, inputs, arguments.overwrite))
        output = stack.enter_context(staged_output(arguments.output, inputs, arguments.overwrite))
        missing = _check_inputs(recording, config)
        replay = _Replay(recording, config, report, arguments.smooth)
        try:
            replay.run(output, log)
        finally:
            start, troubles = split_off_start(log)
            for finding in troubles.timed_summary() if replay.messages else ():
                if finding.code != "silent" or finding.sensor not in replay.absent:  # told already, with the cause
                    warn([finding.message], "error" if finding.is_error else "warning")
        # Useless stamps let just the first sample through.
        if replay.count <= any(finding.is_error for finding in log.summary()):
            reason = missing or ("See above for the cause." if replay.messages else "It has no samples.")
            raise InputError(f"No estimate came out of {recording.path}, so nothing was written. {reason}")
        if page and report:
            page.write_text(report.html(log, [*notes, *filter(None, [missing]), *recording.notes]), "utf-8")

    print(f"Used {config.describe()}{'; smoothed' if arguments.smooth else ''}")
    seconds, also = time.monotonic() - started, f", and the report to {arguments.report}" if page else ""
    counts = f"{replay.count:,} estimates from {replay.messages:,} messages"
    print(printable(f"Wrote {counts} to {arguments.output} in {seconds:.1f} s{also}"))
    if start and not arguments.smooth:
        print(f"The filter was aligning for about the first {max((start.end_ns - replay.first_ns) / 1e9, 1):.0f} s")
    for name, values in replay.learnt.items():
        figures = (f"{key.replace('_', ' ')} {value:.3g}{' s' * (key == 'delay')}" for key, value in values.items())
        print(f"{name}: {', '.join(figures)}")
    for line in _gyroscope_use(config, log, replay):
        print(line)
    if replay.scorer and (score := replay.scorer.summary()):
        print(score)
    return 0


def _gyroscope_use(config: Config, log: FaultLog, replay: _Replay) -> Iterator[str]:
    """For how long each gyroscope was left out."""
    faults = ((episode.finding, [(episode.start_ns / 1e9, episode.end_ns / 1e9)]) for episode in log.episodes)
    spans = left_out(config, faults)
    for name in (sensor.name for sensor in config.gyroscopes if config.estimator == "kalman"):
        own = spans.get(name, [])
        if not replay.samples[config.channels.index(name)]:
            yield f"{name} has no readings, so the estimates are made without it"
        elif own:
            seconds = sum(end - start for start, end in own)
            yield f"{name} was left out for about {seconds:.0f} s, in {counted(len(own), 'spell')}"
        else:
            yield f"{name} was used throughout"


def _check_inputs(recording: Recording, config: Config) -> str | None:
    """Refuse a recording that lacks too many accelerometers. Otherwise tell what it lacks, and return that."""
    missing = recording.describe_missing(config)
    if missing:
        found = [topic is not None for topic in recording.resolve(config)[: len(config.accelerometers)]]
        if spanned_dimensions(config.positions[found]) < (3 if config.estimator == "observer" else 2):
            raise InputError(missing)
        warn([missing], "warning")
    return missing


class _Replay:
    """Carries a recording through the estimator to the output, the report and the score."""

    def __init__(self, recording: Recording, config: Config, report: Report | None, smooth: bool) -> None:
        self._recording, self._config, self._report, self._smooth = recording, config, report, smooth
        self._topics = recording.resolve(config)
        self.samples = np.zeros(len(config.channels), np.int64)  # read so far, of each
        self._share_read = 0.0
        self.scorer: Scorer | None = report.scorer if report else None
        self.messages = self.count = self.first_ns = 0
        self.absent = [name for name, topic in zip(config.channels, self._topics, strict=True) if topic is None]
        self.learnt: dict[str, dict[str, float]] = {}

    def run(self, output: Path, log: FaultLog) -> None:
        config, names = self._config, self._recording.names(self._config)
        with estimate_sink(output, config) as write, progress_bar("replay") as show:
            for estimates in estimate_recording(
                config, self._read(show), log, smooth=self._smooth, topics=names, learnt=self.learnt
            ):
                write(estimates)
                if len(estimates) and not self.count:
                    self.first_ns = int(estimates.stamp_ns[0])
                self.count += len(estimates)
                if judge := self._report or self.scorer:
                    judge.add_estimates(estimates)
                show(self._progress())

    def _progress(self) -> float:
        """The smoother answers only once it has read everything, so reading and writing each get half of the bar."""
        if not self._smooth:
            return self._share_read
        return self._share_read * (1 + self.count / next(filter(None, self.samples.tolist()), 1)) / 2

    def _read(self, show: Callable[[float], object]) -> Iterator[Messages]:
        for batch in self._recording.read(self._topics):
            if batch.truth is not None:
                self._add_truth(batch.truth)
            if self._report:
                self._report.add_messages(batch.messages)
            self.messages += len(batch.messages)
            self.samples += np.bincount(batch.messages.channel, minlength=len(self.samples))
            self._share_read = batch.progress
            yield batch.messages
            show(self._progress())

    def _add_truth(self, truth: Truth) -> None:
        if self.scorer is None:
            from ..report.scoring import Scorer  # slow to import, and most recordings have no truth

            self.scorer = Scorer()
        (self._report or self.scorer).add_truth(truth)

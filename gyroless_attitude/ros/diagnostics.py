"""Saying what is wrong, on /diagnostics and in the log."""

from __future__ import annotations

import difflib
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ..base.compiled import WHY_UNCOMPILED
from ..base.findings import Finding
from ..data.input_types import INPUT_TYPES
from ..estimation.estimator import Estimator
from ..sensing import catalogue
from .playback import Playback
from .sensor_inbox import SensorInbox

_LOG_EVERY = 5.0  # s, for each kind of trouble on each sensor
_LOGGED_ONCE = {"aid_delay"}  # what has been learnt, and does no harm
_START_UP = 4.0  # s in which silence is not logged, as drivers that were launched with the node are still starting
# The codes which mean that an input is not in use now, or is so only in part.
_LOSSES = {
    *("silent", "wrong_type", "parameter", "accelerometer_rejected", "field_axis"),
    *("aid_rejected", "aid_frame", "aid_stuck", "aid_clock"),
    *(f"gyroscope_{cause}" for cause in ("saturated", "frozen", "resonance", "axes", "units", "rejected")),
}


class Report(NamedTuple):
    """One round of diagnostics."""

    levels: dict[str, bytes]  # by subject: "estimator", "parameters" and each input's name
    findings: list[Finding]  # those that spoil the estimate first, and among them the errors


class Diagnostics:
    """One status for the estimator, one for the parameters, and one for each input."""

    def __init__(
        self, node: Node, estimator: Estimator, inbox: SensorInbox, hardware_id: str, notes: Sequence[str]
    ) -> None:
        self._node, self._estimator, self._inbox, self._hardware_id = node, estimator, inbox, hardware_id
        self._notes = [catalogue.PARAMETER(note=note) for note in notes]
        self._topics = inbox.input_topics
        self._dropped = dict.fromkeys(self._topics, 0)
        self._playback = Playback(node, inbox)
        self._logged: dict[tuple[str, str], float] = {}
        self._started = time.monotonic()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._lasting = [catalogue.UNCOMPILED(reason=WHY_UNCOMPILED)] if WHY_UNCOMPILED else []
        for finding in self._lasting:
            self._log(finding)
        self.start_afresh(0)

    def start_afresh(self, estimates: int) -> None:
        """Forget the findings, as the estimator has. `estimates` is how many have been made."""
        self._findings: list[Finding] = []
        self._lost: set[str] = set()
        self._counts, self._estimates_before = self._estimator.counts(), estimates
        self._estimates_judged = estimates
        self._playback.start_afresh()

    def publish(self, estimates: int, is_ready: bool, is_last: bool = False) -> Report:
        """Report what holds now or has happened since the last call. `estimates` is how many have been made.

        While a bag stands still the last findings stay, and nothing is logged. `is_last` says that it has ended.
        """
        config, counts = self._estimator.config, self._estimator.counts()
        if self._playback.is_under_way() or (is_last and estimates == self._estimates_before):
            self._judge(counts, has_stopped=estimates == self._estimates_judged > self._estimates_before)
            self._estimates_judged = estimates
        elif not self._inbox.decoded:
            self._started = time.monotonic()
        findings = self._findings
        # An error on any sensor, or the loss of an input, spoils the estimates, so one status is enough to watch.
        spoiling = [
            each for each in findings if each.is_error or each.sensor not in self._topics or each.sensor in self._lost
        ]
        is_early = self._estimates_judged == self._estimates_before
        is_stale = is_early and not spoiling and not self._inbox.decoded
        if is_early:
            spoiling.append(
                catalogue.NO_CLOCK() if is_stale and self._playback.is_standing else catalogue.NO_ESTIMATE()
            )
        elif not is_ready and not self._playback.is_standing and all(each.sensor for each in spoiling):
            spoiling.append(catalogue.NOT_READY())

        overall = {"estimator": config.estimator, "ready": is_ready, "estimates": estimates}
        overall["dropped"], off = sum(self._dropped.values()), self._estimator.inputs_off()
        learnt = {
            subject: {key: f"{value:.3g}" for key, value in values.items()}
            for subject, values in self._estimator.values().items()
        }
        for subject in (subject for subject in learnt if subject not in self._topics):
            overall.update({f"{subject} {key}": value for key, value in learnt[subject].items()})
        statuses = [
            ("estimator", self._status("estimator", spoiling + self._lasting, overall)),
            ("parameters", self._status("parameters", self._notes, {"geometry": config.describe()})),
        ]
        if is_stale:
            statuses[0][1].level = DiagnosticStatus.STALE
        for name, topic in self._topics.items():
            values = {"topic": topic, **counts[name], "dropped": self._dropped[name], **learnt.get(name, {})}
            values["switched_off"] = name in off
            statuses.append((name, self._status(name, [each for each in findings if each.sensor == name], values)))
        array = DiagnosticArray(status=[status for _, status in statuses])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)
        ranked = [*sorted(spoiling, key=lambda each: not each.is_error), *self._lasting, *findings]
        return Report({subject: status.level for subject, status in statuses}, list(dict.fromkeys(ranked)))

    def _judge(self, counts: dict[str, dict[str, int]], has_stopped: bool) -> None:
        """Collect and log the findings, and note which inputs are lost."""
        mistyped = self._inbox.mistyped
        findings = [each for each in self._estimator.diagnose() if each.code != "silent" or each.sensor not in mistyped]
        findings = self._playback.without_loops(findings) + [catalogue.NO_MORE_ESTIMATES()] * has_stopped
        self._findings = [*map(self._with_hint, findings), *mistyped.values(), *self._overload()]
        for finding in self._findings:
            self._log(finding)
        self._lost = {each.sensor for each in self._findings if each.code in _LOSSES}
        for name, count in counts.items():
            received, skipped = (count[key] - self._counts[name][key] for key in ("received", "skipped"))
            if 0 < skipped == received:
                self._lost.add(name)
        self._counts = counts

    def _overload(self) -> list[Finding]:
        if not (drops := self._inbox.collect_input_drops()):
            return []
        for name, count in drops.items():
            self._dropped[name] += count
        total = sum(self._dropped.values())
        return [catalogue.OVERLOAD(count=sum(drops.values()), names=", ".join(drops), total=total)]

    def _with_hint(self, finding: Finding) -> Finding:
        """Add what only the ROS graph knows: that nothing publishes a silent topic, and what it may be called."""
        topic = self._topics.get(finding.sensor)
        if finding.code != "silent" or topic is None or self._node.count_publishers(topic):
            return finding
        kind = next(one.kind for one in self._estimator.config.inputs if one.name == finding.sensor)
        usable = {each.name for each in INPUT_TYPES[kind]}
        taken = {*self._topics.values(), *(publisher.topic_name for publisher in self._node.publishers)}
        others = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if name not in taken and usable.intersection(types) and self._node.count_publishers(name)
        ]
        nearest = difflib.get_close_matches(topic, others, n=1, cutoff=0.0)
        hint = f"; the nearest topic that has one is {nearest[0]}" if nearest else ""
        return replace(finding, message=f"{finding.message} It has no publisher{hint}.")

    def _log(self, finding: Finding) -> None:
        key, now = (finding.code, finding.sensor), time.monotonic()
        is_early = finding.code == "silent" and now - self._started < _START_UP
        if is_early or now - self._logged.get(key, -math.inf) < _LOG_EVERY:
            return
        self._logged[key] = math.inf if finding.code in _LOGGED_ONCE else now
        # rclpy ties a severity to each line that logs, so these cannot be one call.
        if finding.is_error:
            self._node.get_logger().error(finding.message)
        elif finding.code == "aligning":  # every start has it
            self._node.get_logger().info(finding.message)
        else:
            self._node.get_logger().warning(finding.message)

    def _status(self, subject: str, findings: Sequence[Finding], values: Mapping[str, Any]) -> DiagnosticStatus:
        level = DiagnosticStatus.WARN if findings else DiagnosticStatus.OK
        values = {"codes": ",".join(dict.fromkeys(finding.code for finding in findings)), **values}
        return DiagnosticStatus(
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {subject}",
            level=DiagnosticStatus.ERROR if any(finding.is_error for finding in findings) else level,
            message=" ".join(finding.message for finding in findings) or "OK",
            hardware_id=self._hardware_id,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

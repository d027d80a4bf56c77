"""A gyroscope's samples on their way into the frames."""

from dataclasses import replace

import numpy as np
import pytest
from faults import assert_same
from frame_recorder import Recorder

from gyroless_attitude import Config, Estimates, Estimator, InputError
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.config import Direction, Gyroscope
from gyroless_attitude.data.messages import UNAVAILABLE, Messages
from gyroless_attitude.estimation.offline import forward
from gyroless_attitude.sensing.channels import AGE, AT_RANGE, DIRECTION

CONFIG = Config(estimator="kalman", gyroscopes=[Gyroscope("gyro")])
GYRO, MILLISECOND = 5, 10**6
STAMPS = np.arange(800) * 5 * MILLISECOND


def table(config=CONFIG, rows=800):
    """(N, channels, 3): a noisy array at rest, and rates that are all different."""
    rng = np.random.default_rng(0)
    readings = rng.normal(0, 0.02, (rows, len(config.channels), 3))
    readings[:, :4, 2] += 9.8
    readings[:, 4] = 5e-5 * (readings[:, 4] + [0, 0.6, -0.8])
    return readings


def by_messages(messages, config=CONFIG):
    recorder, log = Recorder(config), FaultLog()
    list(forward(recorder, [messages if isinstance(messages, Messages) else Messages.from_rows(STAMPS, messages)], log))
    return recorder, {(finding.code, finding.sensor): finding for finding in log.summary()}


def test_a_rate_arrives_corrected_in_the_slot_after_the_directions():
    turned = Gyroscope("b", rpy=(0, 0, np.pi / 2), bias=(0.1, 0, 0), matrix=2 * np.eye(3).ravel(), range=3, delay=0.004)
    config = replace(CONFIG, gyroscopes=[Gyroscope("a"), turned], directions=[Direction("sun", reference=(1, 0, 0))])
    readings = table(config)
    readings[:, 6], readings[400:, 6, 1] = [1.1, 2, 0.5], -3
    recorder, findings = by_messages(readings, config)
    np.testing.assert_array_equal(recorder.aids[:, DIRECTION + 1, :7], np.pad(readings[:, 5], [(0, 0), (0, 4)]))
    expected = np.repeat([[-4, 2, 1, 0.004, 0, 0, 0], [6, 2, 1, 0.004, 0, 1, 0]], 400, axis=0)
    np.testing.assert_allclose(recorder.aids[:, DIRECTION + 2, : AT_RANGE + 3], expected, atol=1e-12)
    assert [key for key in findings if key[1] in "ab"] == [("clipped", "b")]


def test_rows_single_rows_and_late_messages_give_the_same_frames():
    config = replace(CONFIG, gyroscopes=[Gyroscope("a", range=0.04), Gyroscope("b")])
    readings = table(config)
    readings[np.random.default_rng(1).random((800, 7)) < [0, 0, 0, 0, 0, 0.05, 0]] = np.nan
    readings[1::2, 6], readings[300:500, 5], readings[:6, 6], readings[77, 5, 0] = np.nan, np.nan, 0.0, np.inf
    messages = Messages.from_rows(STAMPS, readings)
    arrival = messages.stamp_ns + 12 * MILLISECOND * (messages.channel == 6)
    late = by_messages(messages[np.argsort(arrival, kind="stable")], config)[0]
    at_once, singly = Recorder(config), Recorder(config)
    at_once.run(STAMPS / 1e9, readings[:, :4], readings[:, 4], gyros=readings[:, 5:])
    for stamp, row in zip(STAMPS, readings, strict=True):
        singly.update(stamp / 1e9, row[:4], row[4], gyro=row[5:])
    for recorder in (at_once, singly):
        np.testing.assert_allclose(recorder.aids, late.aids, rtol=1e-12)
        assert recorder.counts() == late.counts()


@pytest.mark.parametrize(("period", "jitter"), [(1.25, 0.1), (5, 0.2), (7, 0.1), (20, 0.1)])
def test_no_sample_is_wasted_or_held_back_at_any_rate(period, jitter):
    """The rate is the time in s, so a mean of rates and of their ages adds up to the frame's time."""
    count = int(3990 / period)
    stamps = np.rint(
        (np.arange(1, count) + np.random.default_rng(2).uniform(-jitter, jitter, count - 1)) * period * 1e6
    )
    own = Messages(stamps.astype(int), np.full(len(stamps), GYRO), np.tile(stamps / 1e9, (3, 1)).T, np.zeros(count - 1))
    messages = Messages.concatenate([Messages.from_rows(STAMPS, table()[:, :5]), own])
    arrival = messages.stamp_ns + 30 * MILLISECOND * (messages.channel == GYRO)
    recorder, findings = by_messages(messages[np.argsort(arrival, kind="stable")])
    rows, samples = recorder.taken(DIRECTION)
    first_frame = np.searchsorted(STAMPS, stamps)
    np.testing.assert_array_equal(rows, np.unique(first_frame))
    np.testing.assert_allclose(samples[:, 0], [stamps[first_frame == row].mean() / 1e9 for row in rows])
    np.testing.assert_allclose(samples[:, 0] + samples[:, AGE], STAMPS[rows] / 1e9)
    assert not findings


@pytest.mark.parametrize(
    ("rows", "value", "code"),
    [
        (slice(None), np.nan, "silent"),
        (slice(300, None), np.nan, "silent"),
        (slice(300, None, 2), [0, np.nan, 0], "invalid"),
        (slice(300, 301), 1e296, "invalid"),
        (slice(None), 0.0, "unavailable"),
    ],
)
def test_a_gyroscope_without_a_reading_is_left_out_and_named(rows, value, code):
    readings = table()
    readings[rows, GYRO] = value
    recorder, findings = by_messages(readings)
    np.testing.assert_array_equal(recorder.taken(DIRECTION)[0], np.delete(np.arange(800), rows))
    assert list(findings) == [(code, "gyro")]
    assert not findings[code, "gyro"].is_error


def test_one_that_is_marked_as_absent_is_named():
    messages = Messages.from_rows(STAMPS, table())
    messages.flag[messages.channel == GYRO] = UNAVAILABLE
    recorder, findings = by_messages(messages)
    assert not len(recorder.taken(DIRECTION)[0])
    assert "marked as absent" in findings["unavailable", "gyro"].message


def test_zeros_and_repeats_after_a_first_turn_are_left_to_the_filter():
    readings = table()
    readings[:3, GYRO], readings[200:400, GYRO], readings[400:, GYRO] = 0.0, 0.0, [0.1, 0.2, 0.3]
    recorder, findings = by_messages(readings)
    assert (len(recorder.taken(DIRECTION)[0]), findings) == (797, {})


def test_the_observer_neither_uses_nor_awaits_nor_judges_it():
    readings, observer = table(), replace(CONFIG, estimator="observer")
    readings[300:, GYRO] = np.nan
    with_one, without = Estimator(observer), Estimator(replace(observer, gyroscopes=()))
    parts = [
        with_one.feed(Messages.from_rows(STAMPS[rows], readings[rows])) for rows in np.split(np.arange(800), [310])
    ]
    assert len(parts[0]) == 310
    assert_same(Estimates.concatenate(parts), without.feed(Messages.from_rows(STAMPS, readings[:, :5])))
    assert not [finding for finding in with_one.diagnose() if finding.code != "aligning"]


def test_a_wrong_shape_is_refused_and_an_unconfigured_gyroscope_is_not_read():
    row = table()[0]
    with pytest.raises(InputError, match=r"gyro .*\(2, 3\).*\(3,\)"):
        Recorder(CONFIG).update(0.0, row[:4], gyro=row[4:])
    assert Recorder(Config()).update(0.0, row[:4], gyro=row[5]).valid

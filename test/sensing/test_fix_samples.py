"""A receiver's covariance, status and clock, on the way into the frames."""

from dataclasses import replace

import numpy as np
import pytest
from frame_recorder import Recorder
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.data.messages import UNAVAILABLE, Messages
from gyroless_attitude.estimation.offline import forward
from gyroless_attitude.geometry.frames import R_world_enu
from gyroless_attitude.sensing.channels import AGE, COVARIANCE, POSITION, VARIANCE, VELOCITY

CONFIG = Config(estimator="kalman", use_mag=False, use_velocity=True, use_position=True)
START, MILLISECOND = 1_700_000_000 * 10**9, 10**6
FRAMES = START + np.arange(600) * 10 * MILLISECOND
ROWS, COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def fixes(channel, period, phase=0, spread=(0,) * 6):
    """x is the stamp in s from the start. `period` and `phase` are in ms."""
    stamps = np.arange(phase, 5800, period) * MILLISECOND
    values = np.column_stack([stamps / 1e9, np.tile([1, 2, *spread], (len(stamps), 1))])
    return Messages.from_values(START + stamps, np.full(len(stamps), channel), values, np.zeros(len(stamps), int))


def fed(*parts, config=CONFIG, clock=0.0):
    """`clock` is how far the stamps of `parts` lead the time of their arrival, in s."""
    accel = Messages.from_rows(FRAMES, np.random.default_rng(0).normal([0, 0, 9.8], 0.02, (len(FRAMES), 4, 3)))
    messages = Messages.concatenate([accel, *parts])
    messages = messages[np.argsort(messages.stamp_ns, kind="stable")]
    messages.stamp_ns[messages.channel >= 4] += round(clock * 1e9)
    recorder, log = Recorder(config), FaultLog()
    list(forward(recorder, [messages], log))
    return recorder, log.summary()


@pytest.mark.parametrize("world_frame", ["enu", "ned", "nwu"])
@pytest.mark.parametrize("variances", [(1e-3, 1e6, 1e6), (1e-3, 1e-3, 1e6), (0.5, 2, 3)])
def test_the_whole_covariance_arrives_in_east_north_up(world_frame, variances):
    turn = Rotation.from_euler("ZYX", [0.7, 0.2, -0.1]).as_matrix()
    in_enu, R = turn @ np.diag(variances) @ turn.T, R_world_enu(world_frame)
    given = fixes(4, 100, spread=(R @ in_enu @ R.T)[ROWS, COLUMNS])
    samples = fed(given, config=replace(CONFIG, world_frame=world_frame))[0].taken(VELOCITY)[1]
    np.testing.assert_allclose(samples[:, VARIANCE:], [in_enu[ROWS, COLUMNS]] * 58, rtol=1e-9)


@pytest.mark.parametrize(
    ("spread", "kept"),
    [
        ((1, 1, 1, 2, 0, 0), (0, 0, 0)),
        ((1, 1, 1, 0.9, 0.9, -0.9), (0, 0, 0)),
        ((1, 1, 1, np.nan, 0, 0), (0, 0, 0)),
        ((1, 1, 1, 0, np.inf, 0), (0, 0, 0)),
        ((-1, 1, 1, 0.5, 0, 0), (0, 0, 0)),
        ((1, 1, 0, 0.5, 0.1, np.nan), (0.5, 0, 0)),
    ],
)
def test_covariances_that_cannot_be_are_dropped(spread, kept):
    samples = fed(fixes(5, 100, spread=spread))[0].taken(POSITION)[1]
    np.testing.assert_allclose(samples[:, COVARIANCE:], [kept] * 58)


def without_fix(positions, start, end):
    positions.flag[(positions.xyz[:, 0] >= start) & (positions.xyz[:, 0] < end)] = UNAVAILABLE
    return positions


@pytest.mark.parametrize(("period", "phase"), [(100, 0), (100, 1), (200, 0)])
@pytest.mark.parametrize(("start", "end"), [(0, 2), (2, 4)])
def test_a_velocity_is_skipped_while_its_receiver_has_no_fix(period, phase, start, end):
    velocities = fixes(4, 100)
    recorder, findings = fed(velocities, without_fix(fixes(5, period, phase), start, end))
    times = velocities.xyz[:, 0]
    np.testing.assert_array_equal(recorder.taken(VELOCITY)[1][:, 0], times[(times < start) | (times >= end)])
    assert {(finding.code, finding.sensor) for finding in findings} == {("unavailable", n) for n in CONFIG.channels[4:]}


@pytest.mark.parametrize(("period", "phase"), [(20, 0), (200, 30)], ids=["faster", "other stamps"])
def test_a_velocity_from_another_source_needs_no_fix(period, phase):
    velocities = fixes(4, period, phase)
    recorder, _ = fed(velocities, without_fix(fixes(5, 200), 1, 6))
    assert len(recorder.taken(VELOCITY)[0]) == len(velocities)


@pytest.mark.parametrize("clock", [-1.3, -1.0, -0.3, 0.3, 1.0, 1.3])
def test_fixes_on_their_own_clock_arrive_with_their_age_by_that_clock(clock):
    recorder, _ = fed(fixes(4, 100, 5), fixes(5, 100, 5), clock=clock)
    for slot in (VELOCITY, POSITION):
        rows, samples = recorder.taken(slot)
        np.testing.assert_allclose(samples[:, 0] + clock + samples[:, AGE], rows / 100, atol=1e-9)
        np.testing.assert_allclose(np.diff(samples[:, 0]), 0.1)
        assert len(rows) > 40


@pytest.mark.parametrize("clock", [-18, -1.6, 1.6, 18])
def test_a_clock_that_is_further_off_is_named(clock):
    recorder, findings = fed(fixes(4, 100), clock=clock, config=replace(CONFIG, use_position=False))
    assert not len(recorder.taken(VELOCITY)[0])
    assert [(each.code, each.sensor, "clock" in each.message) for each in findings] == [
        ("stamp_offset", "velocity", True)
    ]

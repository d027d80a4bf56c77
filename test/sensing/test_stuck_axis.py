"""One axis of a magnetometer that clips or sticks is named and skipped, and a sound one never is."""

import numpy as np
import pytest
from frame_recorder import Recorder
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.sensing.channels import FIELD

TIMES = np.arange(3000) / 50
MOTIONS = {"rest": [0, 0, 0], "level turn": [0.7, 0, 0], "tumble": [0.7, 0.31, 0.43]}


def field(motion, noise, resolution=0.0, seed=0):
    """(N, 3) in T, with `noise` and `resolution` in µT."""
    turn = Rotation.from_euler("ZYX", np.outer(TIMES, MOTIONS[motion]))
    readings = turn.inv().apply([3, 20, -44]) + noise * np.random.default_rng(seed).normal(size=(len(TIMES), 3))
    return 1e-6 * (np.round(readings / resolution) * resolution if resolution else readings)


def judged(mag, as_messages=False):
    """The rows that are used, and the findings."""
    recorder, accel = Recorder(Config()), np.random.default_rng(9).normal([0, 0, 9.8], 0.02, (len(mag), 4, 3))
    if as_messages:
        recorder.feed(Messages.from_rows(np.rint(1e9 * TIMES).astype(int), np.hstack([accel, mag[:, None]])))
    else:
        recorder.run(TIMES, accel, mag)
    return recorder.taken(FIELD)[0], recorder.diagnose()


@pytest.mark.parametrize("as_messages", [False, True])
@pytest.mark.parametrize(("noise", "resolution"), [(0.1, 0.0), (0.4, 0.15)])
@pytest.mark.parametrize(("axis", "fault"), [(0, "clips"), (1, "sticks for a while"), (2, "is dead")])
def test_the_axis_is_named_and_its_samples_are_skipped(axis, fault, noise, resolution, as_messages):
    mag = field("tumble", noise, resolution)
    is_spoilt = {"clips": mag[:, axis] > 1e-5, "sticks for a while": abs(TIMES - 30) < 10, "is dead": TIMES >= 0}[fault]
    mag[is_spoilt, axis] = 0.0 if fault == "is dead" else 1e-5
    used, (finding,) = judged(mag, as_messages)
    assert (finding.code, finding.sensor) == ("field_axis", "mag")
    assert f"its {'xyz'[axis]} axis clips or is stuck" in finding.message
    assert is_spoilt[used].sum() < 0.2 * is_spoilt.sum()
    assert np.isin(np.flatnonzero(~is_spoilt), used).all()


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize(
    ("noise", "resolution"),
    [(0, 0), (0, 1e-4), (0, 0.6), (0.1, 0.6), (0.3, 0.6), (0.6, 0.6), ((0.3, 0.3, 1.2), 0.6), ((0.6, 0.6, 0.3), 0.6)],
)
def test_an_ideal_or_coarse_sensor_is_not_blamed(motion, noise, resolution):
    for seed in range(3):
        used, findings = judged(field(motion, np.array(noise), resolution, seed))
        assert "field_axis" not in [finding.code for finding in findings]
        assert len(used) > 0.98 * len(TIMES)

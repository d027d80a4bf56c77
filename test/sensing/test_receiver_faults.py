"""A receiver without a fix, wheel odometry and a poor layout: in a bag, and live."""

import numpy as np
import pytest
import receivers
from faults import array
from frame_recorder import Recorder
from recorded_files import EPOCH_NS, write_bag

from gyroless_attitude import Estimates
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.config import parameters_from_config
from gyroless_attitude.estimation.offline import estimate_recording
from gyroless_attitude.recordings.source import open_recording
from gyroless_attitude.sensing.channels import VARIANCE, VELOCITY

OUTAGES = ((0, 1), (3, 4))  # s


def first_seconds(records):
    return records[: len(records) // 5]


def batches(folder, records):
    with open_recording(write_bag(folder / "bag", records, "mcap"), None, receivers.config()) as recording:
        return [batch.messages for batch in recording.read(recording.resolve(receivers.config()))]


@pytest.mark.parametrize("status", [0, -1], ids=["good status", "no fix"])
def test_a_receivers_zeros_are_as_if_it_had_sent_nothing(status, tmp_path):
    spoilt = batches(tmp_path, first_seconds(receivers.published("mavros", OUTAGES, status)))
    times = [(part.stamp_ns - EPOCH_NS) / 1e9 for part in spoilt]
    is_out = [np.any([(start <= time) & (time < end) for start, end in OUTAGES], axis=0) for time in times]
    without = [part[~out | (part.channel < receivers.VELOCITY)] for part, out in zip(spoilt, is_out, strict=True)]
    log = FaultLog()
    first, second = (
        Estimates.concatenate(list(estimate_recording(receivers.config(), each, its_log)))
        for each, its_log in ((spoilt, log), (without, FaultLog()))
    )
    np.testing.assert_array_equal(first.position, second.position)
    np.testing.assert_array_equal(first.quaternion_xyzw, second.quaternion_xyzw)
    assert np.isnan(first.position[0]).all()
    assert np.linalg.norm(first.position[-1]) < 100
    assert {each.sensor for each in log.summary() if each.code == "unavailable"} == {"velocity", "position"}


def test_a_wheels_covariance_reaches_the_filter_whole(tmp_path):
    recorder = Recorder(receivers.config())
    for part in batches(tmp_path, first_seconds(receivers.published("wheels"))):
        recorder.feed(part)
    samples = recorder.taken(VELOCITY)[1]
    covariance = samples[:, VARIANCE:][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    ahead = samples[:, :3] / np.linalg.norm(samples[:, :3], axis=1, keepdims=True)
    assert len(samples) > 50
    np.testing.assert_allclose(np.einsum("ni,nij,nj->n", ahead, covariance, ahead), 0.1**2, rtol=1e-3)


@pytest.mark.ros
@pytest.mark.parametrize("driver", ["mavros", "wheels"])
def test_the_node_says_and_estimates_what_replay_does(new_rig, driver):
    records = first_seconds(receivers.published(driver, OUTAGES if driver == "mavros" else ()))
    rig = new_rig(parameters_from_config(receivers.config()))
    rig.start_observer()
    replayed = Estimates.concatenate(list(estimate_recording(rig.config, batches(rig.folder, records), FaultLog())))
    rig.play(records)
    rig.wait_for_estimate(replayed.stamp_ns[-1])
    np.testing.assert_allclose(rig.attitudes()[1], replayed.quaternion_xyzw, atol=1e-9)
    if driver == "mavros":
        rig.wait_for(lambda: rig.said("velocity", "unavailable") and rig.said("position", "unavailable"))


@pytest.mark.ros
def test_the_node_names_a_poor_layout(new_rig):
    config = array([(0, 0, 0), (0.004, 0, 0), (0, 0.006, 0)], estimator="kalman")
    rig = new_rig(parameters_from_config(config))
    rig.start_observer()
    rig.wait_for(lambda: rig.said("estimator", "poor_layout"))
    rig.wait_for_log("The layout is too small")

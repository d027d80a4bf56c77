"""Gyroscope topics, in observer_node and from sim_node."""

from pathlib import Path

import numpy as np
import pytest
from rig import EPOCH_NS, RATE, TYPES, shifted, stamp_ns, xyz

from gyroless_attitude import Estimator, load_config
from gyroless_attitude.config import flatten, parameters_from_config
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.ros.diagnostics import _LOSSES
from gyroless_attitude.sensing import catalogue

pytestmark = pytest.mark.ros


def test_a_gyroscope_is_read_from_its_own_topic_or_from_an_accelerometers(new_rig):
    rig = new_rig({"estimator": "kalman", "gyroscopes": ["shared", "own"], "shared.topic": "imu1/data_raw"})
    rig.start_observer()
    rig.connect()
    assert rig.node.count_subscribers(f"/{rig.namespace}/imu1/data_raw") == 1
    simulator, estimator = rig.simulator(accel_noise=0.02, mag_noise=0.005), Estimator(rig.config)
    messages = shifted(simulator.advance(RATE)[0], EPOCH_NS)
    expected = Estimates.concatenate([estimator.feed(messages), estimator.flush()])
    rig.send(messages)
    rig.wait_for_estimate(messages.stamp_ns[-1])
    np.testing.assert_allclose(rig.attitudes()[1], expected.quaternion_xyzw, atol=1e-9)
    rig.wait_for(lambda: [rig.values(name).get("received") for name in ("imu1", "shared", "own")] == [str(RATE)] * 3)
    assert rig.values("shared")["topic"] == rig.values("imu1")["topic"]

    def play_without_own():
        messages = shifted(simulator.advance(RATE // 5)[0], EPOCH_NS)
        rig.send(messages[messages.channel != rig.config.channels.index("own")])

    rig.statuses.clear()
    rig.wait_for(
        lambda: "silent" in rig.values("own").get("codes", "") and rig.values("imu1")["codes"] == "", play_without_own
    )
    assert "own/data_raw" in rig.said("estimator", "silent")[-1].message

    def play_with_shared_frozen():
        messages = shifted(simulator.advance(RATE // 5)[0], EPOCH_NS)
        messages.xyz[messages.channel == rig.config.channels.index("shared")] = 0.1, 0.2, 0.3
        rig.send(messages)

    rig.wait_for(lambda: rig.said("shared", "gyroscope_frozen"), play_with_shared_frozen)
    assert rig.said("estimator", "gyroscope_frozen")


def test_sim_node_puts_the_shipped_files_gyroscope_into_its_accelerometers_imu(new_rig):
    shipped = load_config(Path(__file__).parents[2] / "config/gyroscope.yaml")
    types = dict.fromkeys(("imu0/data_raw", "imu1/data_raw"), TYPES["imu/data"])
    rig = new_rig(flatten(parameters_from_config(shipped)), [*types, "truth/angular_velocity"], types)
    rig.start_node("sim_node", scenario="failing_gyro", start=16.0, rate=RATE)
    rig.wait_for(lambda: all(len(rig.payloads[topic]) > 50 for topic in (*types, "truth/angular_velocity")))
    truth = {stamp_ns(message): xyz(message.vector) for message in rig.received("truth/angular_velocity")}
    imus = rig.received("imu0/data_raw")
    assert set(np.diff([stamp_ns(imu) for imu in imus])) == {10**9 // RATE}
    read, true = np.array(
        [(xyz(imu.angular_velocity), truth[stamp_ns(imu)]) for imu in imus if stamp_ns(imu) in truth]
    )[0]
    assert np.linalg.norm(true) > 1
    np.testing.assert_allclose(read, true.clip(-34.9, 34.9), atol=0.3)
    assert rig.received("imu1/data_raw")[0].angular_velocity_covariance[0] == -1


def test_each_code_that_counts_as_the_loss_of_an_input_exists():
    assert {fault.code for fault in vars(catalogue).values() if isinstance(fault, catalogue.Fault)} >= _LOSSES

"""A bag's messages all arrive, in order, and a bag that stands still or loops is no fault.

The tests publish as `ros2 bag play` is told to. test_launch.py runs the player itself, where it is installed.
"""

from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from rig import EPOCH_NS, RATE, DiagnosticStatus, QoSProfile, rclpy, shifted

from gyroless_attitude import Estimator, load_config
from gyroless_attitude.base.compiled import COMPILED
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.ros.bag_inbox import BAG_QOS, BagInbox
from gyroless_attitude.ros.diagnostics import Diagnostics
from gyroless_attitude.ros.player import play_command, qos_overrides
from gyroless_attitude.ros.sensor_inbox import SensorInbox
from gyroless_attitude.ros.wiring import OUTPUT_QOS, SensorPublishers

pytestmark = pytest.mark.ros


def test_only_the_inputs_are_played_into_the_namespace_and_each_is_kept():
    command = play_command(Path("/bags/a b"), load_config(), "uav1", "1.0", loop=False)
    assert command[:5] == ["ros2", "bag", "play", "/bags/a b", "--clock"]
    assert {"/imu/mag", "/uav1/imu/mag", "/imu/mag:=/uav1/imu/mag", "--start-paused"} <= set(command)
    assert not {"/attitude", "/uav1/attitude", "--loop", "--delay"} & set(command)
    overrides = yaml.safe_load(qos_overrides(load_config(), "uav1"))
    assert set(overrides) == {name for name in command if name.endswith(("data_raw", "mag")) and ":=" not in name}
    assert {(each["reliability"], each["durability"]) for each in overrides.values()} == {
        (BAG_QOS.reliability.short_key, BAG_QOS.durability.short_key)
    }


@pytest.mark.smoke
def test_a_bag_that_is_over_before_dds_has_matched_gives_replays_estimates(new_rig):
    rig = new_rig({"estimator": "kalman" if COMPILED else "observer", "use_velocity": True})
    process = rig.start_node("replay_node", use_sim_time="true")
    rig.wait_for(lambda: rig.statuses, patience=900)
    # Fixes that come this late are used on arrival, so the order between the topics counts.
    messages = shifted(rig.simulator("weave").advance(RATE)[0], EPOCH_NS)
    messages = messages[np.argsort(messages.stamp_ns + (messages.channel == 5) * 170_000_000, kind="stable")]
    estimator = Estimator(rig.config)
    expected = Estimates.concatenate([estimator.feed(messages), estimator.flush()])

    psutil.Process(process.pid).suspend()
    try:
        player = SensorPublishers(rig.node, rig.config, QoSProfile(depth=RATE, durability=BAG_QOS.durability))
        rig.publish(player.encode(messages), paced=False)
    finally:
        psutil.Process(process.pid).resume()
    rig.wait_for(lambda: rig.payloads["attitude"])
    assert len(rig.payloads["attitude"]) < len(expected), "the last samples wait for the end of the bag"
    for publisher in player.publishers:
        assert publisher.wait_for_all_acked(rclpy.duration.Duration(seconds=60))
        rig.node.destroy_publisher(publisher)

    assert rig.processes.pop("replay_node").wait(90) == 0
    rig.wait_for(lambda: len(rig.payloads["attitude"]) >= len(expected))
    stamps, quaternions = rig.attitudes()
    np.testing.assert_array_equal(stamps, expected.stamp_ns)
    np.testing.assert_allclose(quaternions, expected.quaternion_xyzw, atol=1e-12)
    assert f"{len(expected)} estimates from {len(messages):,} messages" in rig.log("replay_node")


@pytest.mark.parametrize("has_stamps", [True, False])
@pytest.mark.parametrize("given_out", [7, 50])
def test_the_passes_of_a_loop_are_told_apart_with_no_pause_between_them(new_rig, has_stamps, given_out):
    rig = new_rig()
    inbox, player = BagInbox(rig.node, rig.config), SensorPublishers(rig.node, rig.config, BAG_QOS)
    messages = rig.simulator().advance(RATE // 4)[0]
    calls = player.encode(shifted(messages, EPOCH_NS if has_stamps else -messages.stamp_ns))
    rig.publish(calls * 2, paced=False)
    rig.wait_for(lambda: len(inbox._backlog) == 2 * len(calls), inbox.release)
    first = inbox.take(0.0, given_out)
    inbox.release(this_pass=True)
    assert [payload for *_, payload in first + inbox.take(0.0)] == [payload for _, payload in calls]
    assert "--delay" not in play_command(Path("bag"), rig.config, "", "1.0", loop=True)


class SimulatedTime:
    """A node's diagnostics in this process, so that a second passes with each `report`."""

    def __init__(self, rig, scenario="paper", seconds=4):
        overrides = [rclpy.Parameter("use_sim_time", value=True)]
        node = rclpy.create_node("observer_node", namespace=rig.namespace, parameter_overrides=overrides)
        rig.callback(node.destroy_node)
        self._rig, self._clock, self._estimator = rig, node.get_clock(), Estimator(rig.config)
        self._inbox, self._count = SensorInbox(node, rig.config), 0
        self._diagnostics = Diagnostics(node, self._estimator, self._inbox, "body", [])
        self._diagnostics._lasting = []
        self._is_ready, self._is_always_ready = False, scenario == "paper"
        if self._is_always_ready:  # its bag is shorter than any alignment
            diagnose = self._estimator.diagnose
            self._estimator.diagnose = lambda: [each for each in diagnose() if each.code != "aligning"]
        self._sensors = SensorPublishers(node, rig.config, OUTPUT_QOS)
        rig.wait_for(lambda: all(each.get_subscription_count() for each in self._sensors.publishers))
        simulator = rig.simulator(scenario, accel_noise=0.02, mag_noise=0.005)
        self._bag = shifted(simulator.advance(seconds * RATE)[0], EPOCH_NS)

    def reset(self):
        self._estimator.reset()
        self._diagnostics.start_afresh(self._count)

    def report(self, clock=None, second=None):
        """Set the clock, play one second of the bag, and return the levels and the codes."""
        if clock is not None:
            self._clock.set_ros_time_override(rclpy.time.Time(nanoseconds=EPOCH_NS + round(clock * 1e9)))
        if second is not None:
            calls = self._sensors.encode(self._bag[(self._bag.stamp_ns - EPOCH_NS) // 10**9 == second])
            self._rig.publish(calls, paced=False)
            batch = []
            self._rig.wait_for(lambda: len(batch) == len(calls), lambda: batch.extend(self._inbox.take(0.1)))
            estimates = self._estimator.feed(self._inbox.decode(batch))
            self._count, self._is_ready = self._count + len(estimates), self._is_always_ready or estimates.ready[-1]
        report = self._diagnostics.publish(self._count, self._is_ready)
        self.level = report.levels["estimator"]
        return set(report.levels.values()), {finding.code for finding in report.findings}


def test_a_bag_that_has_not_begun_is_paused_or_loops_raises_no_warning(new_rig):
    bag, waiting = SimulatedTime(new_rig()), ({DiagnosticStatus.OK, DiagnosticStatus.STALE}, {"no_estimate"})
    assert [bag.report(clock) for clock in (None, None, 0, 0)] == [waiting] * 4
    bag.report(1, second=0)
    playing, paused, looping = [(2, 1), (3, 2)], [(3.1, None), (3.1, None), (4, 3)], [(1, 0), (2, 1), (3, 2)]
    for clock, second in playing + paused + looping:
        assert bag.report(clock, second) == ({DiagnosticStatus.OK}, set())


def test_silence_or_a_rewind_is_still_a_fault_while_the_clock_runs_on(new_rig):
    bag = SimulatedTime(new_rig())
    bag.report(0)
    assert "silent" in bag.report(1)[1]
    codes = [bag.report(clock, second)[1] for clock, second in enumerate((0, 1, 2, 0, 1, None), 2)]
    assert codes[1:] == [set(), set(), set(), {"rewind"}, {"silent", "no_estimate"}]


def test_the_estimator_is_not_ok_until_it_has_aligned_nor_after_a_reset(new_rig):
    bag = SimulatedTime(new_rig({"estimator": "kalman", "vehicle": "multirotor"}), "hover", seconds=30)
    assert (bag.report(0)[1], bag.level) == ({"no_estimate"}, DiagnosticStatus.STALE)
    assert ("aligning" in bag.report(1, 0)[1], bag.level) == (True, DiagnosticStatus.WARN)
    assert any(bag.report(second + 1, second)[0] == {DiagnosticStatus.OK} for second in range(1, 30))
    bag.reset()
    assert (bag.report()[1], bag.level) == ({"no_estimate"}, DiagnosticStatus.WARN)


def test_an_autopilots_own_imus_keep_the_estimator_warning_of_their_layout(new_rig):
    places = {f"imu{index}.position": place for index, place in enumerate((0.004 * np.eye(4, 3, -1)).tolist())}
    bag = SimulatedTime(new_rig({"estimator": "kalman", **places}), "hover", seconds=2)
    assert all("poor_layout" in bag.report(second + 1, second)[1] for second in range(2))
    assert bag.level != DiagnosticStatus.OK

"""What docs/vehicle.md promises a controller: ready, resets, a restart in the same frame, and aids that switch."""

import json
import os
import re
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from rig import EPOCH_NS, RATE, DiagnosticStatus, NavSatFix, Trigger, rclpy, shifted, stamp_ns, xyz, xyzw
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator, load_config
from gyroless_attitude.base.compiled import COMPILED
from gyroless_attitude.config import parameters_from_config
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.ros.memory import MEMORY_VARIABLE, Memory
from gyroless_attitude.ros.wiring import INPUT_QOS

pytestmark = [pytest.mark.ros, pytest.mark.skipif(not COMPILED, reason="needs the compiler, for whole flights")]
ROOT = Path(__file__).parents[2]
MAG, POSITION = 4, 6
HOME, METRES = np.array([45.0, 7.0, 300.0]), np.array([111137.0, 78850.5, 1.0])  # to a degree there, and to its height


def shipped(name, **changes):
    return parameters_from_config(replace(load_config(ROOT / "config" / name), **changes))


class Flight:
    """A hover that is played into a node, and into an estimator here that says what to expect."""

    def __init__(self, rig):
        self.rig, self.twin, self.parts = rig, Estimator(rig.config), []
        self._simulator = rig.simulator("hover")

    def play(self, seconds, without=(), is_stalled=False):
        messages = shifted(self._simulator.advance(round(seconds * RATE))[0], EPOCH_NS)
        messages = messages[~np.isin(messages.channel, without)]
        node = self.rig.processes["observer_node"]
        node.send_signal(signal.SIGSTOP if is_stalled else signal.SIGCONT)
        self.rig.send(messages, paced=not is_stalled)
        node.send_signal(signal.SIGCONT)
        self.parts.append(self.twin.feed(messages))
        if len(self.parts[-1]):
            self.rig.wait_for_estimate(self.parts[-1].stamp_ns[-1])

    def until_ready(self):
        self.rig.wait_for(lambda: self.rig.signals["ready"][-1], lambda: self.play(1))

    def status(self, **options):
        """The first on the estimator that covers only what is played from now."""
        self.rig.statuses.clear()
        found = lambda: [status for about, status in self.rig.statuses if about == "estimator"][1:]  # noqa: E731
        return self.rig.wait_for(found, lambda: (self.play(0.05, **options), time.sleep(0.05)))[0]


def flying(new_rig, estimator):
    rig = new_rig(shipped("uav.yaml", estimator=estimator), ["attitude", "imu/data"])
    rig.start_observer()
    rig.wait_for(lambda: rig.signals["ready"] and rig.signals["resets"])
    assert (rig.signals["ready"], rig.signals["resets"]) == ([False], [0]), "both are latched before any estimate"
    rig.connect()
    return Flight(rig)


@pytest.mark.parametrize("estimator", ["observer", "kalman"])
def test_ready_is_false_while_the_estimate_cannot_be_flown_on(new_rig, estimator):
    flight = flying(new_rig, estimator)
    rig, ready = flight.rig, flight.rig.signals["ready"]
    flight.until_ready()

    resets = rig.signals["resets"][-1]
    flight.play(0.3, is_stalled=True)
    flight.status()
    assert [rig.values(name)["late"] for name in rig.config.channels] == ["0"] * 5
    assert (ready[-1], rig.signals["resets"][-1]) == (True, resets)

    flight.play(1, without=(2, 3))
    rig.wait_for(lambda: not ready[-1])
    assert flight.status(without=(2, 3)).level == DiagnosticStatus.ERROR
    flight.until_ready()

    resets = rig.signals["resets"][-1]
    assert rig.call(Trigger, "reset").success
    flight.twin.reset()
    flight.play(0.1)
    rig.wait_for(lambda: rig.signals["resets"][-1] > resets and not ready[-1])
    flight.until_ready()

    rig.statuses.clear()
    assert rig.wait_for(lambda: rig.said("estimator", "no_estimate"))[0].level == DiagnosticStatus.ERROR
    assert not ready[-1], "every input is silent"
    flight.until_ready()

    rig.processes.pop("observer_node").terminate()
    rig.wait_for(lambda: not ready[-1])
    assert rig.signals["resets"] == sorted(set(rig.signals["resets"]))


def test_the_magnetometer_switches_off_and_on_and_the_covariance_is_of_roll_pitch_and_yaw(new_rig):
    flight = flying(new_rig, "kalman")
    rig = flight.rig
    flight.until_ready()
    for name, value, words in (
        ("use_velocity", True, "at the start"),
        ("use_mag", 0, "true or false"),
        ("k1", 2.0, ""),
    ):
        refusal = rig.set_parameter(name, value)
        assert (refusal.successful, words in refusal.reason) == (False, True)

    assert rig.set_parameter("use_mag", False).successful
    flight.twin.set_aids(use_mag=False)
    flight.play(1)
    flight.status(without=[MAG])
    assert (rig.values("mag")["switched_off"], rig.values("mag")["codes"]) == ("True", "")
    received = rig.values("mag")["received"]
    assert rig.set_parameter("use_mag", True).successful
    flight.twin.set_aids(use_mag=True)
    flight.status()
    assert int(rig.values("mag")["received"]) > int(received)
    assert (rig.values("mag")["lost"], rig.values("mag")["codes"]) == ("0", "")

    expected = Estimates.concatenate(flight.parts)
    np.testing.assert_allclose(rig.attitudes()[1][: len(expected)], expected.quaternion_xyzw, atol=1e-9)
    last, rng = expected[-1], np.random.default_rng(0)
    imu = rig.wait_for(lambda: [each for each in rig.received("imu/data")[-50:] if stamp_ns(each) == last.stamp_ns])[0]
    errors = Rotation.from_rotvec(1e-3 * rng.multivariate_normal(np.zeros(3), last.attitude_covariance, 20_000))
    angles = (errors * Rotation.from_quat(xyzw(imu.orientation))).as_euler("xyz")
    np.testing.assert_allclose(np.sqrt(imu.orientation_covariance[::4]), 1e3 * angles.std(axis=0), rtol=0.04)


class Receiver:
    """Flies a weave, and publishes its positions as a `NavSatFix`."""

    def __init__(self, rig):
        self.rig, self._simulator = rig, rig.simulator("weave", fix_delay=0.15)
        self._fixes = rig.node.create_publisher(NavSatFix, "fix", INPUT_QOS)

    def start(self, **options):
        rig = self.rig
        rig.start_observer(arguments=["-r", "position:=fix"], **options)
        rig.publish_sensors()
        rig.wait_for(self._fixes.get_subscription_count)

    def play(self, seconds, status=0):
        messages = shifted(self._simulator.advance(round(seconds * RATE))[0], EPOCH_NS)
        calls = self.rig._sensors.encode_by_row(messages)
        for row in np.flatnonzero(messages.channel == POSITION):
            place = (HOME + messages.xyz[row, [1, 0, 2]] / METRES).tolist()
            fix = NavSatFix(latitude=place[0], longitude=place[1], altitude=place[2])
            fix.status.status = status
            fix.header.stamp = rclpy.time.Time(nanoseconds=int(messages.stamp_ns[row])).to_msg()
            calls[row] = self._fixes.publish, fix
        self.rig.publish(list(calls.values()))

    def metres_off(self, origin):
        """How far the odometry is from the truth, as seen from `origin`, after five more seconds."""
        self.rig.payloads["odometry"].clear()
        self.rig.wait_for(lambda: len(self.rig.payloads["odometry"]) > 5 * RATE, lambda: self.play(1))
        last = self.rig.received("odometry")[-1]
        true = self._simulator.displacement_enu(np.array([(stamp_ns(last) - EPOCH_NS) / 1e9]))[0]
        return np.linalg.norm(xyz(last.pose.pose.position) + ((origin - HOME) * METRES)[[1, 0, 2]] - true)


def test_a_node_that_is_killed_comes_back_in_the_same_frame(new_rig):
    rig = new_rig(shipped("mavros.yaml"), ["odometry"])
    receiver = Receiver(rig)
    receiver.start()
    rig.wait_for(lambda: rig.said("position", "unavailable"), lambda: receiver.play(0.1, status=-2))
    assert not rig.signals["origin"], "a status of unknown is no fix"
    (origin,) = rig.wait_for(lambda: rig.signals["origin"], lambda: receiver.play(1))
    assert receiver.metres_off(origin) < 2
    last = rig.received("odometry")[-1]
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link"), "MAVROS has transforms for these"
    assert rig.set_parameter("use_mag", False).successful
    rig._keep_pace()
    resets = rig.signals["resets"][-1]

    rig.processes.pop("observer_node").kill()
    receiver.start()
    receiver._simulator.advance(3 * RATE)
    assert receiver.metres_off(origin) < 2
    assert rig.signals["origin"] == [origin, origin]
    assert rig.signals["resets"][-1] > resets
    assert not rig.get_parameter("use_mag").bool_value


@pytest.mark.smoke
def test_a_given_origin_is_used_and_published_and_a_learnt_delay_is_said_once(new_rig, capfd):
    from gyroless_attitude.ros.diagnostics import Diagnostics
    from gyroless_attitude.ros.sensor_inbox import SensorInbox
    from gyroless_attitude.sensing import catalogue

    origin = (45.001, 7.002, 250.0)
    rig = new_rig(shipped("gnss.yaml", origin=origin), ["odometry"])
    receiver = Receiver(rig)
    receiver.start()
    assert rig.wait_for(lambda: rig.signals["origin"]) == [origin]
    assert receiver.metres_off(origin) < 2

    diagnostics = Diagnostics(rig.node, Estimator(rig.config), SensorInbox(rig.node, rig.config), "body", [])
    for _ in range(3):
        diagnostics._log(catalogue.AID_DELAY("velocity", seconds=0.2, detail=""))
        diagnostics._logged = {key: at - 60 for key, at in diagnostics._logged.items()}
    assert capfd.readouterr().err.count("older than their stamps") == 1


def test_a_frame_is_forgotten_after_a_minute_or_an_orderly_end_unless_its_file_is_named(new_rig, tmp_path, monkeypatch):
    node = new_rig().node
    for is_named in (False, True):
        memory = Memory(node)
        memory.keep(resets=3)
        assert Memory(node).recalled == {"resets": 3} == json.loads(memory._path.read_text())
        os.utime(memory._path, (0, time.time() - 100))
        assert bool(Memory(node).recalled) == is_named
        memory.refresh()
        assert Memory(node).recalled
        memory.close()
        assert bool(Memory(node).recalled) == is_named
        monkeypatch.setenv(MEMORY_VARIABLE, str(tmp_path / "memory"))
    (tmp_path / "memory").write_text("{")
    assert Memory(node).recalled == {}


def test_robot_localizations_file_fuses_the_attitude_and_rate_of_a_topic_that_is_published(new_rig):
    ekf = yaml.safe_load((ROOT / "examples/robot_localization.yaml").read_text())["/**"]["ros__parameters"]
    assert np.flatnonzero(ekf["imu0_config"]).tolist() == [3, 4, 5, 9, 10, 11]
    assert len(ekf["imu0_config"]) == 15
    rig = new_rig({"frame_id": "base_link"}, [ekf["imu0"]])
    rig.start_observer()
    rig.publish_sensors()
    simulator = rig.simulator()
    rig.wait_for(lambda: rig.payloads[ekf["imu0"]], lambda: rig.send(simulator.advance(10)[0]))
    imu = rig.received(ekf["imu0"])[0]
    assert imu.header.frame_id == ekf["base_link_frame"]
    assert imu.orientation_covariance[::4].min() > 1, "an observer that is not ready must carry no weight"


def test_the_example_arms_on_ready_and_flies(new_rig):
    rig = new_rig(shipped("uav.yaml"), [])
    rig.start_observer()
    arguments = ["--ros-args", "-r", f"__ns:=/{rig.namespace}", "-p", "speed:=5.0"]
    for name in ("controller", "quadrotor"):
        rig.start(name, [sys.executable, ROOT / f"examples/{name}.py", *arguments])

    def aloft():
        states = np.array(re.findall(r"height (\S+) m, roll (\S+) deg", rig.log("quadrotor")), float).reshape(-1, 2)
        assert not states[:, 0].any() or "Armed" in rig.log("controller")
        return states[states[:, 0] > 0]

    rig.wait_for(lambda: len(aloft()) >= 7)
    heights, rolls = aloft().T
    assert True in rig.signals["ready"]
    assert (np.diff(heights) > 0).all()
    assert -25 < rolls.min() < -5 < 5 < rolls.max() < 25

    sunk = rig.log("controller").count("Sinking")
    rig.processes.pop("observer_node").kill()
    rig.wait_for(lambda: rig.log("controller").count("Sinking") > sunk)
    assert rig.signals["ready"][-1], "only the controller's own time-out can tell"

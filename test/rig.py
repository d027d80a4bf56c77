"""Runs nodes as processes, and talks to them over real DDS.

Nothing here assumes a fast machine: every step waits for its effect, and sending waits for the node to keep up.
"""

# ruff: noqa: E402

import contextlib
import gc
import itertools
import os
import time
from dataclasses import replace

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2, sourced or from pip install '.[ros]'")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus  # noqa: F401
from geometry_msgs.msg import PoseStamped, QuaternionStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Bool, UInt32
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from gyroless_attitude.base.compiled import COMPILED
from gyroless_attitude.config import config_from_parameters
from gyroless_attitude.config.parameter_file import save_config
from gyroless_attitude.config.parameters import PAPER, PAPER_GAINS, flatten
from gyroless_attitude.data import cdr
from gyroless_attitude.data.input_types import BY_NAME
from gyroless_attitude.ros.inbox import Inbox
from gyroless_attitude.ros.isolation import node_command, running
from gyroless_attitude.ros.wiring import INPUT_QOS, LATCHED_QOS, SensorPublishers, ros_type
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

PATIENCE = 90.0  # s
COMPILING_PATIENCE = 900.0  # s
EPOCH_NS = 1_700_000_000 * 10**9
RATE = 200  # Hz; the messages go out as fast as the node takes them, whatever their stamps
TYPES = {
    "attitude": QuaternionStamped,
    "angular_velocity": Vector3Stamped,
    "angular_acceleration": Vector3Stamped,
    "imu/data": Imu,
    "odometry": Odometry,
    "pose": PoseStamped,
    "markers": MarkerArray,
    "truth/attitude": QuaternionStamped,
    "truth/angular_velocity": Vector3Stamped,
    "truth/pose": PoseStamped,
    "/diagnostics": DiagnosticArray,
}
LATCHED = {"ready": Bool, "resets": UInt32, "origin": NavSatFix}
with contextlib.suppress(ImportError):
    from tf2_msgs.msg import TFMessage

    TYPES["/tf"] = TFMessage

_CHUNK = 200 if COMPILED else 45  # messages; fewer than the node takes in one turn
_serial = itertools.count()


def stamp_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def xyzw(quaternion):
    return np.append(xyz(quaternion), quaternion.w)


def shifted(messages, nanoseconds):
    return replace(messages, stamp_ns=messages.stamp_ns + nanoseconds)


class Rig(contextlib.ExitStack):
    """A test's own node in a fresh namespace, listening to `topics` and the diagnostics.

    The array is the paper's, and so is the estimator unless `parameters` name one.
    """

    def __init__(self, folder, parameters=None, topics=("attitude",), types=None):
        super().__init__()
        self.namespace = f"test_{os.getpid()}_{next(_serial)}"
        self.folder = folder / self.namespace
        self.folder.mkdir()
        # The longest wait, since the node takes a pause of that length in this process for the end of its input.
        given = flatten(parameters or {})
        paper = {name: value for name, value in PAPER.items() if "estimator" not in given or name not in PAPER_GAINS}
        self.config = config_from_parameters(paper | given | {"max_wait": 0.5})
        self.config_file = self.folder / "array.yaml"
        save_config(self.config, self.config_file)

        self.node = rclpy.create_node("rig", namespace=self.namespace, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        self._types = TYPES | (types or {})
        self._topics = [*topics, "/diagnostics"]
        self._inbox = Inbox(self.node, [(self._types[t], t) for t in self._topics], QoSProfile(depth=5000))
        self.payloads = {topic: [] for topic in self._topics}
        self._latched = Inbox(self.node, [(kind, topic) for topic, kind in LATCHED.items()], LATCHED_QOS)
        self.signals = {topic: [] for topic in LATCHED}  # every value so far
        self.statuses = []  # (subject, DiagnosticStatus) of this namespace's observer, oldest first
        self.processes, self._clients, self._sensors = {}, {}, None

    def start(self, name, command, environment=None):
        """Run any command, with its output in `log(name)`."""
        self.processes[name] = self.enter_context(running(command, self.folder / f"{name}.log", environment))
        return self.processes[name]

    def start_node(self, executable, environment=None, arguments=(), **parameters):
        if executable == "sim_node" and "SEED_SHIFT" in os.environ:
            parameters["seed"] = parameters.get("seed", 0) + int(os.environ["SEED_SHIFT"])
        command = node_command(executable, self.namespace, self.config_file, **parameters)
        if installed := os.environ.get("GYROLESS_EXECUTABLES"):
            command[:3] = [os.path.join(installed, executable)]
        return self.start(executable, [*command, *arguments], environment)

    def start_observer(self, **options):
        process = self.start_node("observer_node", **options)
        self.wait_for_log("Listening to ", patience=COMPILING_PATIENCE)
        return process

    def log(self, name="observer_node"):
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def wait_for(self, condition, meanwhile=None, patience=PATIENCE):
        """Return the first truthy value of `condition()`, calling `meanwhile()` between tries."""
        deadline = time.monotonic() + patience
        while not (result := condition()):
            ended = [name for name, process in self.processes.items() if process.poll() is not None]
            if (ended and not condition()) or time.monotonic() > deadline:
                logs = "\n".join(self.log(name)[-3000:] for name in self.processes)
                pytest.fail(f"{ended or 'No process'} ended while the test was waiting. The logs:\n{logs}")
            if meanwhile:
                meanwhile()
            self._receive(0 if meanwhile else 0.02)
        return result

    def wait_for_log(self, text, name="observer_node", **options):
        self.wait_for(lambda: text in self.log(name), **options)

    def received(self, topic):
        return [deserialize_message(payload, self._types[topic]) for payload in self.payloads[topic]]

    def attitudes(self):
        """The stamps (N,) and quaternions (N, 4) received so far."""
        rows = [cdr.decode_quaternion_stamped(payload) for payload in self.payloads["attitude"]]
        return np.array([row[0] for row in rows], np.int64), np.reshape([row[1:5] for row in rows], (-1, 4))

    def wait_for_estimate(self, stamp):
        """Wait for an estimate at `stamp` or later."""
        latest = self.payloads["attitude"]
        self.wait_for(lambda: latest and cdr.decode_quaternion_stamped(latest[-1])[0] >= stamp)

    def values(self, subject):
        """The keys and values of the latest status about `subject`."""
        latest = [status for about, status in self.statuses if about == subject][-1:]
        return {pair.key: pair.value for status in latest for pair in status.values}

    def said(self, subject, code):
        """The statuses about `subject` that have carried a finding with `code`."""
        statuses = [status for about, status in self.statuses if about == subject]
        return [status for status in statuses if code in status.values[0].value.split(",")]

    def call(self, kind, service, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, f"observer_node/{service}")
            self.wait_for(self._clients[service].service_is_ready)

        # DDS drops a response whose reader the server has not discovered yet. These requests can all be repeated.
        def answer():
            future = self._clients[service].call_async(kind.Request(**fields))
            # Jazzy's spin_until_future_complete leaves tasks behind, more with each call.
            deadline = time.monotonic() + 5.0
            while not future.done() and time.monotonic() < deadline:
                self._executor.spin_once(timeout_sec=0.1)
            return future.result() if future.done() else None

        response = self.wait_for(answer)
        self._receive(0)
        return response

    def get_parameter(self, name):
        return self.call(GetParameters, "get_parameters", names=[name]).values[0]

    def set_parameter(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "set_parameters", parameters=parameters).results[0]

    def simulator(self, scenario="paper", config=None, **settings):
        return Simulator(SimulationSettings(scenario=scenario, rate=RATE, **settings), config or self.config)

    def publish_sensors(self, qos=INPUT_QOS):
        for publisher in self._sensors.publishers if self._sensors else ():
            self.node.destroy_publisher(publisher)
        self._sensors = SensorPublishers(self.node, self.config, qos)

    def connect(self, qos=INPUT_QOS):
        """Publish the sensors, make sure that messages flow both ways, and leave the observer fresh."""
        self.publish_sensors(qos)
        self.restart()
        simulator = self.simulator()

        def is_flowing():
            return self._has_heard_all() and all(self.payloads.values())

        self.wait_for(is_flowing, meanwhile=lambda: self.send(shifted(simulator.advance(10)[0], 10**9)))
        self.restart()

    def restart(self):
        """Reset the observer, and forget all that it has published."""
        self._keep_pace()
        assert self.call(Trigger, "reset").success
        # Any report but the one under way was made after the reset, and follows the last of the old estimates.
        self.statuses.clear()
        self.wait_for(lambda: self.values("imu0").get("received") == "0")
        self.statuses.clear()
        for payloads in self.payloads.values():
            payloads.clear()

    def send(self, messages, paced=True):
        self.publish(self._sensors.encode(messages), paced)

    def publish(self, calls, paced=True):
        """Call each (function, payload)."""
        gc.disable()  # a full collection of numba's objects is a long pause on a busy machine
        try:
            for count, (publish, payload) in enumerate(calls, 1):
                publish(payload)
                if paced and (count % _CHUNK == 0 or count == len(calls)):
                    self._keep_pace()
        finally:
            gc.enable()

    def play(self, records):
        """Publish a bag's (topic, type, stamp, payload), once the node has found each type and has been left fresh."""
        firsts = {topic: (ros_type(BY_NAME[kind]), payload) for topic, kind, _, payload in reversed(records)}
        senders = {
            topic: self.node.create_publisher(kind, topic[1:], INPUT_QOS).publish for topic, (kind, _) in firsts.items()
        }
        self.wait_for(self._has_heard_all, lambda: self.publish([(senders[one], firsts[one][1]) for one in firsts]))
        self.restart()
        self.publish([(senders[topic], payload) for topic, _, _, payload in records])

    def _has_heard_all(self):
        return all(int(self.values(name).get("received", 0)) for name in self.config.channels)

    def _keep_pace(self):
        """The node answers between its turns at the inputs."""
        self.get_parameter("max_wait")

    def _receive(self, timeout):
        for _, _, index, payload in self._latched.take(0):
            topic, kind = list(LATCHED.items())[index]
            message = deserialize_message(payload, kind)
            value = (message.latitude, message.longitude, message.altitude) if topic == "origin" else message.data
            self.signals[topic].append(value)
        for _, _, index, payload in self._inbox.take(timeout):
            self.payloads[self._topics[index]].append(payload)
            if self._topics[index] == "/diagnostics":
                for status in deserialize_message(payload, DiagnosticArray).status:
                    node, _, subject = status.name.partition(": ")
                    if node == f"{self.namespace}/observer_node":
                        self.statuses.append((subject, status))

"""The nodes under signals and overload, and what they spend their time on."""

import os
import signal
import time

import numpy as np
import psutil
import pytest
from rig import EPOCH_NS, TYPES, shifted

from gyroless_attitude.data import cdr, output_topics
from gyroless_attitude.ros.wiring import SensorPublishers

pytestmark = pytest.mark.ros
PROMPTLY = 5.0  # s; the nodes need under one, and a loaded test machine gets the rest


def assert_ends_cleanly(rig, name, signals):
    process = rig.processes.pop(name)
    for number in signals:
        process.send_signal(number)
        time.sleep(0.005)
    assert process.wait(PROMPTLY) == 0
    assert "Traceback" not in rig.log(name)


@pytest.mark.parametrize("loaded", [False, True], ids=["idle", "loaded"])
@pytest.mark.parametrize(
    "signals",
    [pytest.param([signal.SIGINT], marks=pytest.mark.smoke), [signal.SIGINT] * 20, [signal.SIGTERM]],
    ids=["SIGINT", "SIGINT again and again", "SIGTERM"],
)
def test_a_signal_ends_the_nodes_cleanly(new_rig, signals, loaded):
    rig = new_rig()
    if loaded:
        rig.start_node("sim_node")
    rig.start_observer()
    if loaded:
        rig.wait_for(lambda: rig.payloads["attitude"])
    for name in list(rig.processes):
        assert_ends_cleanly(rig, name, signals)


def test_a_signal_does_not_wait_for_the_compiler(new_rig):
    pytest.importorskip("numba", reason="needs the compiler")
    rig = new_rig({"estimator": "kalman"})
    another_machine = {"NUMBA_CACHE_DIR": str(rig.folder), "NUMBA_CPU_NAME": "generic", "NUMBA_DISABLE_JIT": "0"}
    rig.start_node("observer_node", environment=another_machine)
    rig.wait_for_log("Compiling for this machine")
    assert_ends_cleanly(rig, "observer_node", [signal.SIGINT])
    assert "Listening to " not in rig.log()


@pytest.mark.smoke
def test_overload_drops_old_messages_and_says_how_many(new_rig):
    """Without the compiler, kalman takes far less than this test can send."""
    rig = new_rig({"estimator": "kalman"})
    observer = psutil.Process(rig.start_observer(environment={"NUMBA_DISABLE_JIT": "1"}).pid)
    assert "far slower: NUMBA_DISABLE_JIT is set. Install numba" in rig.log()
    rig.connect()
    assert "Install numba" in rig.wait_for(lambda: rig.said("estimator", "uncompiled"))[0].message

    def total(key):
        return sum(int(rig.values(name)[key]) for name in rig.config.channels)

    dropped_in_connecting = rig.wait_for(lambda: rig.values("mag")) and total("dropped")
    memory, simulator, samples = observer.memory_info().rss, rig.simulator(), 30_000
    for _ in range(samples // 100):
        rig.send(shifted(simulator.advance(100)[0], EPOCH_NS), paced=False)
        time.sleep(0.005)
    assert observer.memory_info().rss - memory < 50e6

    # Were the flood still queued, fresh samples would wait behind it, and none would have been dropped.
    def send_fresh():
        nonlocal samples
        rig.send(shifted(simulator.advance(1)[0], EPOCH_NS))
        samples += 1

    flood_end_ns = EPOCH_NS + samples * 5_000_000
    rig.wait_for(lambda: np.any(rig.attitudes()[0][-1:] >= flood_end_ns), send_fresh)
    assert "overloaded" in rig.wait_for(lambda: rig.said("estimator", "overload"))[0].message
    assert "Dropped" in rig.log()

    # Humble and Cyclone DDS do not number messages, and so hide those that DDS has lost.
    if os.environ.get("ROS_DISTRO") != "humble" and "cyclone" not in os.environ.get("RMW_IMPLEMENTATION", ""):
        rig.wait_for(lambda: total("dropped") > total("received"))
        send_fresh()  # only a later message shows that the last ones were lost
        rig.wait_for(lambda: total("dropped") + total("received") == 5 * samples + dropped_in_connecting)


def test_outputs_are_not_even_built_until_someone_subscribes(new_rig, monkeypatch):
    from gyroless_attitude.ros import display, markers, scene
    from gyroless_attitude.ros.estimating import ObserverNode

    built = set()

    def watch(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: built.add(name) or real(*arguments))

    watch(output_topics, "_imu")
    watch(cdr.Encoder, "encode")
    watch(display, "pose_stamped")
    watch(markers, "rate_arrow")
    watch(scene.Scene, "draw")

    # In this process, to be watched, and so in the root namespace.
    rig = new_rig(topics=["/attitude"], types={"/attitude": TYPES["attitude"]})
    node = ObserverNode([rig.config_file])
    rig.callback(node.destroy_node)
    sensors, simulator = SensorPublishers(node, rig.config), rig.simulator()

    def play():
        for publish, payload in sensors.encode(simulator.advance(10)[0]):
            publish(payload)
        node.work_until(time.monotonic() + 0.05)

    rig.wait_for(lambda: len(rig.payloads["/attitude"]) > 100, play)
    assert built == {"encode"}
    for topic in ("imu/data", "angular_velocity", "markers"):
        rig.node.create_subscription(TYPES[topic], f"/{topic}", lambda _: None, 1)
    rig.wait_for(lambda: len(built) == 4, play)
    assert "draw" not in built

"""The launch files under the real `ros2 launch`. These need the package built with colcon and sourced."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from rig import COMPILING_PATIENCE, TYPES, stamp_ns, xyzw

from gyroless_attitude.config import config_from_parameters
from gyroless_attitude.config.parameter_file import save_config
from gyroless_attitude.config.parameters import PAPER
from gyroless_attitude.ros.isolation import node_command

pytestmark = pytest.mark.ros
pytest.importorskip("launch_ros", reason="needs launch_ros, which the ROS 2 wheels lack")
needs_tf = pytest.mark.skipif("/tf" not in TYPES, reason="needs tf2_msgs, which the ROS 2 wheels lack")


@pytest.fixture(autouse=True)
def _interruptible():
    """A script's background job ignores SIGINT. `ros2 launch` would inherit that, and be killed without its nodes."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def share():
    from ament_index_python.packages import PackageNotFoundError, get_package_share_directory

    if not shutil.which("ros2"):
        pytest.skip("needs the ros2 command")
    try:
        return Path(get_package_share_directory("gyroless_attitude"))
    except (PackageNotFoundError, OSError):
        pytest.skip("needs this package built with colcon, and its workspace sourced")


def launch(name, **arguments):
    return ["ros2", "launch", "gyroless_attitude", name, *(f"{k}:={v}" for k, v in arguments.items() if v)]


def assert_estimates_and_tf_arrive(rig, prefix):
    rig.wait_for_log("Listening to ", "launch", patience=COMPILING_PATIENCE)
    rig.wait_for(lambda: all(rig.payloads.values()))
    (transform,) = rig.received("/tf")[-1].transforms
    assert (transform.header.frame_id, transform.child_frame_id) == (f"{prefix}odom", f"{prefix}imu_link")
    assert stamp_ns(transform) > 0
    assert "ignored" not in rig.log("launch")


def rig_for(new_rig, namespace):
    """A rig that listens in `namespace`, and the prefix of the frames there."""
    prefix = f"{namespace}/" if namespace else ""
    return new_rig(topics=[f"/{prefix}attitude", "/tf"], types={f"/{prefix}attitude": TYPES["attitude"]}), prefix


@needs_tf
@pytest.mark.parametrize(
    ("namespace", "scenario"), [("", ""), ("fleet/uav1", "hover"), ("satellite", "orbit"), ("uav4", "failing_gyro")]
)
def test_sim_launch(new_rig, share, namespace, scenario):
    rig, prefix = rig_for(new_rig, namespace)
    rig.start("launch", launch("sim.launch.py", namespace=namespace, scenario=scenario, rviz="false"))
    assert_estimates_and_tf_arrive(rig, prefix)
    assert f"estimator {'kalman' if scenario else 'observer'}" in rig.log("launch")
    rig.close()
    assert rig.log("launch").count("process has finished cleanly") == 2


@needs_tf
@pytest.mark.parametrize("namespace", ["", "uav2"])
def test_uav_launch(new_rig, share, namespace):
    rig, prefix = rig_for(new_rig, namespace)
    rig.start(
        "launch", launch("uav.launch.py", namespace=namespace, config=share / "config/uav.yaml", publish_tf="true")
    )
    rig.start("drivers", node_command("sim_node", namespace, share / "config/uav.yaml", scenario="hover"))
    assert_estimates_and_tf_arrive(rig, prefix)
    assert "estimator kalman" in rig.log("launch")


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_uav_launch_starts_the_node_again_and_counts_the_step(new_rig, share, number):
    rig = new_rig()
    rig.start("launch", launch("uav.launch.py", namespace=rig.namespace, config=rig.config_file))
    rig.wait_for_log("Listening to ", "launch", patience=COMPILING_PATIENCE)
    rig.wait_for(lambda: rig.statuses and rig.signals["resets"])
    os.kill(int(re.search(r"process started with pid \[(\d+)", rig.log("launch"))[1]), number)
    rig.wait_for(lambda: rig.signals["resets"] == [0, 1])


@pytest.mark.parametrize("name", ["uav.launch.py", "replay.launch.py"])
def test_no_array_is_assumed(share, tmp_path, name):
    assert "process started" not in assert_fails_cleanly(launch(name, bag=tmp_path), "gyroless inspect")


@pytest.mark.parametrize(("name", "argument"), [("uav.launch.py", "config"), ("replay.launch.py", "bag")])
def test_a_missing_path_is_refused(share, name, argument):
    done = subprocess.run(launch(name, **{argument: "absent"}), capture_output=True, text=True, timeout=90)
    assert done.returncode
    assert f"{argument}:=absent does not exist" in done.stdout + done.stderr


def assert_fails_cleanly(command, words, **environment):
    """A process that was left behind would hold the output open, until the time is up."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=90, env=os.environ | environment)
    assert done.returncode == 1
    assert words in done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(("package", "name"), [("rviz2", "sim.launch.py"), ("ros2bag", "replay.launch.py")])
def test_nothing_starts_without_a_package_that_is_needed(share, tmp_path, package, name):
    from ament_index_python.packages import get_packages_with_prefixes

    if package in get_packages_with_prefixes():
        pytest.skip(f"needs a ROS 2 without {package}")
    command = launch(name, bag=tmp_path, config=share / "config/uav.yaml", rviz="true" * (package == "rviz2"))
    assert "process started" not in assert_fails_cleanly(command, "sudo apt install ros-")


@pytest.mark.parametrize("name", ["sim.launch.py", "uav.launch.py"])
def test_a_node_that_refuses_to_start_fails_the_launch(share, tmp_path, name):
    (tmp_path / "wrong.yaml").write_text("/**: {ros__parameters: {k1: -1.0}}")
    said = assert_fails_cleanly(launch(name, config=tmp_path / "wrong.yaml"), "_node failed with status 1")
    assert said.count("[observer_node-1]: process started") == 1


def test_an_rviz_that_fails_at_once_ends_the_nodes(share, tmp_path):
    for path in ("share/ament_index/resource_index/packages/rviz2", "lib/rviz2/rviz2"):
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_text("#!/bin/sh\nexit 1\n")
        (tmp_path / path).chmod(0o755)
    prefixes = f"{tmp_path}:{os.environ['AMENT_PREFIX_PATH']}"
    assert_fails_cleanly(launch("sim.launch.py", rviz="true"), "rviz2 failed", AMENT_PREFIX_PATH=prefixes)


@pytest.fixture
def bag(tmp_path):
    """Two simulated seconds, with their parameter file beside them."""
    from gyroless_attitude.cli.main import main

    pytest.importorskip("rosbag2_interfaces", reason="needs rosbag2")
    pytest.importorskip("rosbags", reason="needs rosbags, to write a bag")
    options = ["--scenario", "weave", "--velocity-rate", "5", "--duration", "2", "--output", str(tmp_path / "bag")]
    assert main(["simulate", *options]) == 0
    return tmp_path / "bag"


@pytest.mark.parametrize("namespace", ["", "uav3"])
def test_replay_launch_gives_the_commands_estimates_and_then_ends(new_rig, share, bag, namespace):
    from gyroless_attitude.cli.main import main

    config, output = bag.with_suffix(".yaml"), bag.with_suffix(".csv")
    assert main(["replay", str(bag), "--config", str(config), "--output", str(output)]) == 0
    expected = np.genfromtxt(output, delimiter=",", names=True)
    rig, prefix = rig_for(new_rig, namespace)
    rig.start("launch", launch("replay.launch.py", bag=bag, config=config, namespace=namespace))
    assert rig.processes.pop("launch").wait(COMPILING_PATIENCE) == 0
    rig.wait_for(lambda: len(rig.payloads[f"/{prefix}attitude"]) >= len(expected))
    live = [xyzw(message.quaternion) for message in rig.received(f"/{prefix}attitude")]
    np.testing.assert_allclose(live, np.column_stack([expected[f"q{axis}"] for axis in "xyzw"]), atol=1e-6)
    assert "driver" not in rig.log("launch")


def test_a_bag_without_the_configured_topics_fails_the_launch(share, bag, tmp_path):
    topics = {f"imu{index}.topic": f"other{index}" for index in range(4)}
    save_config(config_from_parameters({**PAPER, **topics, "use_mag": False}), tmp_path / "other.yaml")
    assert_fails_cleanly(launch("replay.launch.py", bag=bag, config=tmp_path / "other.yaml"), "messages on /other0")

"""`gyroless simulate` and `gyroless replay`, as a user runs them."""

import contextlib
import os
import pty
import re
import resource
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from recorded_files import need_rosbags, read_all, records, typestore, write_bag

from gyroless_attitude.cli import replay
from gyroless_attitude.cli.main import main
from gyroless_attitude.config import Config
from gyroless_attitude.config.parameter_file import load_config, save_config
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.estimation.estimator import Estimator
from gyroless_attitude.recordings.sink import estimate_sink
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

COMMAND = [sys.executable, "-m", "gyroless_attitude"]
HOVER = SimulationSettings(scenario="hover", quality="ideal", rate=200, mag_rate=50)
SIMULATE = "simulate --scenario hover --quality ideal --rate 200 --mag-rate 50 --duration 3"
REPLAY = "replay in.csv --config in.yaml --output out.csv"


@pytest.fixture
def gyroless(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds in.csv and in.yaml, and returns all that it printed."""
    root = str(Path(sys.modules["gyroless_attitude"].__file__).parent.parent)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")])))
    monkeypatch.setenv("GYROLESS_TRACEBACK", "")
    monkeypatch.chdir(tmp_path)

    def run(command, *more, status=0):
        result = main([*command.split(), *more])
        printed = capsys.readouterr()
        assert result == status, printed
        return printed.out + printed.err if status == 0 else printed.err

    run(f"{SIMULATE} --output in.csv")
    configure(estimator="observer")
    return run


def configure(**changes):
    save_config(replace(load_config("in.yaml"), **changes), "in.yaml", overwrite=True)


def edit(pattern, replacement):
    Path("in.csv").write_text(re.sub(pattern, replacement, Path("in.csv").read_text()))


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def deserialised(bag):
    topics = {}
    with need_rosbags("rosbag2").Reader(bag) as reader:
        for connection, _, payload in reader.messages():
            topics.setdefault(connection.topic, []).append(typestore().deserialize_cdr(payload, connection.msgtype))
        assert {c.topic: c.msgcount for c in reader.connections} == {name: len(m) for name, m in topics.items()}
    return topics


def fed_singly(config, messages):
    estimator = Estimator(config)
    parts = [estimator.feed(messages[index : index + 1]) for index in range(len(messages))]
    return Estimates.concatenate([*parts, estimator.flush()])


@pytest.mark.parametrize("estimator", ["observer", "kalman"])
def test_replay_gives_what_a_live_estimator_gives_in_csv_and_in_a_bag(gyroless, estimator):
    need_rosbags("rosbag2")
    gyroless(f"{SIMULATE} --output flight")
    configure(estimator=estimator)
    live = fed_singly(load_config("in.yaml"), Simulator(HOVER).advance(600)[0])

    printed = gyroless(REPLAY)
    assert f"Wrote {len(live)} estimates from 2,550 messages" in printed
    assert "RMS error against truth" in printed
    rows = table("out.csv")
    assert rows.dtype.names[:8] == ("time", "qx", "qy", "qz", "qw", "wx", "wy", "wz")
    np.testing.assert_allclose(rows["time"], live.time, atol=1e-12)
    np.testing.assert_allclose([rows[f"q{axis}"] for axis in "xyzw"], live.quaternion_xyzw.T, atol=1e-6)
    if estimator == "kalman":
        np.testing.assert_allclose(rows["attitude_stddev_z"], live.attitude_stddev[:, 2], rtol=1e-5)

    assert "RMS error against truth" in gyroless("replay flight --config in.yaml --output", "out #1?%41")
    Path("out #1?%41").rename("out")
    next(Path("out").glob("*.db3")).rename("out/out.db3")
    metadata = Path("out/metadata.yaml")
    metadata.write_text(metadata.read_text().replace("out #1?%41_0", "out"))  # rosbags cannot open such a name
    topics = deserialised("out")
    assert topics.keys() == {
        "/attitude",
        "/angular_velocity",
        "/angular_acceleration",
        "/imu/data",
        "/ready",
        "/resets",
    }
    assert [m.quaternion.w for m in topics["/attitude"]] == live.quaternion_xyzw[:, 3].tolist()
    assert [m.vector.y for m in topics["/angular_acceleration"]] == live.angular_acceleration[:, 1].tolist()
    imu = topics["/imu/data"][-1]
    assert (imu.header.frame_id, imu.header.stamp.sec * 10**9 + imu.header.stamp.nanosec) == ("imu_link", 2_995_000_000)
    assert (imu.angular_velocity.x, imu.linear_acceleration.z) == (
        live.angular_velocity[-1, 0],
        live.specific_force[-1, 2],
    )
    assert imu.orientation_covariance[8] > 0
    if estimator == "kalman":  # in a hover, yaw is nearly the turn about the vertical
        assert imu.orientation_covariance[8] == pytest.approx(live.attitude_covariance[-1, 2, 2], rel=0.05)


def test_a_written_bag_has_the_form_that_humble_can_play_and_plays_in_order(tmp_path):
    need_rosbags("rosbag2")
    messages = Simulator(HOVER).advance(300)[0]
    estimates = fed_singly(Config(), replace(messages, stamp_ns=messages.stamp_ns + 10**18))
    with estimate_sink(tmp_path / "out", Config()) as write:
        write(estimates)
        write(estimates[:0])
        write(estimates)
    metadata = yaml.safe_load((tmp_path / "out/metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "sqlite3")
    topics = [topic["topic_metadata"] for topic in metadata["topics_with_message_count"]]
    offered = {topic["name"]: yaml.safe_load(topic["offered_qos_profiles"]) for topic in topics}  # each as a string
    assert {name: qos[0]["durability"] for name, qos in offered.items() if qos} == {"/ready": 1, "/resets": 1}
    assert metadata["starting_time"]["nanoseconds_since_epoch"] == estimates.stamp_ns[0]
    played = [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in deserialised(tmp_path / "out")["/attitude"]]
    assert played == estimates.stamp_ns.tolist() * 2


@pytest.mark.parametrize("output", ["new.csv", "new"])
def test_simulate_writes_the_simulators_messages_and_both_parameter_files(gyroless, output):
    if output == "new":
        need_rosbags("rosbag2")
    Path("in.yaml").write_text(Path("in.yaml").read_text() + "sim_node:\n  ros__parameters: {seed: 5, rate: 10.0}\n")
    gyroless(f"{SIMULATE} --config in.yaml --velocity-rate 5 --hard-iron 0.3 --true-config true.yaml --output {output}")
    simulator = Simulator(replace(HOVER, seed=5, velocity_rate=5, hard_iron=0.3), load_config("in.yaml"))
    assert (load_config("new.yaml"), load_config("true.yaml")) == (simulator.config, simulator.true_config)
    messages, expected = read_all(output, simulator.config)[0], simulator.advance(600)[0]
    np.testing.assert_array_equal([messages.stamp_ns, messages.channel], [expected.stamp_ns, expected.channel])
    np.testing.assert_allclose(messages.xyz, expected.xyz, rtol=1e-9)


def test_smoothing_uses_kalman_whatever_is_configured_and_says_so(gyroless):
    assert gyroless(f"{REPLAY} --smooth --report page.html").count("always uses the kalman estimator") == 1
    assert "kalman, smoothed" in Path("page.html").read_text()
    configure(estimator="kalman")
    assert "always uses" not in gyroless("replay in.csv --config in.yaml --smooth --output kalman.csv")
    assert Path("out.csv").read_text() == Path("kalman.csv").read_text()
    assert len(table("out.csv")["attitude_stddev_z"]) > 590


@pytest.mark.parametrize("flags", ["", "--smooth"])
def test_progress_rises_to_its_end(gyroless, monkeypatch, flags):
    shown = []
    monkeypatch.setattr(replay, "progress_bar", lambda _: contextlib.nullcontext(shown.append))
    gyroless(f"{REPLAY} {flags}")
    assert shown == sorted(shown)
    assert shown[0] == (0.5 if flags else 1)  # the input is one batch
    assert shown[-1] == pytest.approx(1, abs=0.01)


def test_text_from_a_file_stays_text_on_the_terminal_and_in_the_report(gyroless):
    Path("in.yaml").write_text(Path("in.yaml").read_text() + '    "<b>\\e": 1\n')
    assert "'<b>\\x1b' is unknown" in gyroless(f"{REPLAY} --report page.html")
    assert "&lt;b&gt;" in Path("page.html").read_text()


def test_a_missing_topic_stops_the_observer_but_not_kalman(gyroless):
    messages = Simulator(HOVER).advance(600)[0]
    its_records = [(topic.replace("imu2", "imu_2"), *rest) for topic, *rest in records(messages, "/uav")]
    write_bag(Path("flight"), its_records, "mcap")
    listed = r"no messages on /uav/imu2/data_raw .* It has .*/uav/imu_2/data_raw \(600 Imu\)"
    assert re.search(listed, gyroless("replay flight --config in.yaml --output out.csv", status=1))
    configure(estimator="kalman")
    assert re.search(listed, gyroless("replay flight --config in.yaml --output out.csv"))
    assert len(table("out.csv")) > 500


def test_missing_columns_are_named_beside_those_present(gyroless):
    edit("imu3_y", "imu3y")
    assert re.search("lacks the columns imu3_y. It has time, .*imu3y", gyroless(REPLAY, status=1))


def test_without_a_time_constant_dt_is_named_and_then_works(gyroless):
    gyroless(REPLAY)
    expected = table("out.csv")
    edit(r"(?m)^[\d.]+", "")
    assert "constant_dt" in gyroless(f"{REPLAY} --overwrite", status=1)
    configure(constant_dt=0.005)
    gyroless(f"{REPLAY} --overwrite")
    rows = table("out.csv")
    np.testing.assert_allclose(np.diff(rows["time"]), 0.005)
    np.testing.assert_allclose(rows["qw"][-1], expected["qw"][-1], atol=0.01)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (
            lambda m: replace(m, xyz=m.xyz / np.where(m.channel < 4, 9.81, 1)[:, None]),
            r"imu0 \(/imu0/data_raw\): .*\bg\b",
        ),
        (lambda m: m[(m.channel != 4) | (m.stamp_ns < 10**9)], r"mag \(/imu/mag\)"),
        (lambda m: Messages.concatenate([m, m]), "Time jumped back"),
    ],
    ids=["unit", "silent", "rewind"],
)
def test_findings_reach_the_user(gyroless, fault, said):
    write_bag(Path("flight"), records(fault(Simulator(HOVER).advance(1000)[0])))
    assert re.search(f"(warning|error): {said}", gyroless("replay flight --config in.yaml --output out.csv"))


def test_a_cut_off_recording_is_used_and_its_end_told(gyroless):
    os.truncate("in.csv", os.path.getsize("in.csv") - 150)
    assert "cut off in line 601" in gyroless(REPLAY)
    assert table("out.csv")["time"][-1] == 2.99


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("replay absent --config in.yaml --output out.csv", "absent does not exist"),
        ("replay in.csv --output out.csv", "--config is missing.*gyroless inspect"),
        ("replay in.csv --config absent.yaml --output out.csv", "absent.yaml does not exist"),
        ("replay header.csv --config in.yaml --output out.csv", "No estimate came out of header.csv.*no samples"),
        ("replay in.csv --config in.yaml --output header.csv", "exists already.*--overwrite"),
        ("replay in.csv --config in.yaml --output ./in.csv --overwrite", "the input in.csv"),
        ("replay in.csv --config in.yaml --output out.csv --report in.yaml --overwrite", "the input in.yaml"),
        ("replay in.csv --config in.yaml --output out --report out/page.html", "side by side"),
        ("simulate --output in", "in.yaml exists already"),
        ("simulate --output in.csv --config in.yaml --overwrite", "the input in.yaml"),
        ("simulate --output new.csv --scenario loop", "scenario is 'loop', but must be one of paper"),
        ("simulate --output new.csv --duration nan", "--duration is nan"),
    ],
)
def test_a_failure_names_its_cause_and_changes_nothing(gyroless, command, cause):
    Path("header.csv").write_text(Path("in.csv").read_text().partition("\n")[0])
    before = snapshot()
    assert re.search(cause, gyroless(command, status=1))
    assert snapshot() == before


@pytest.mark.parametrize(("output", "room"), [("in.csv", 200_000), ("flight", 200_000), ("flight", 5_000)])
def test_a_full_disk_costs_no_earlier_output(gyroless, output, room):
    if output == "flight":
        need_rosbags("rosbag2")
        gyroless(f"{SIMULATE} --output flight")
    before = snapshot()
    done = subprocess.run(
        [*COMMAND, "simulate", "--duration", "5", "--output", output, "--overwrite"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # or bytecode is cut off too
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1
    assert done.stderr.startswith(f"gyroless: {output} could not be written")
    assert "Free some space" in done.stderr
    assert snapshot() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_trace_and_a_terminal_gets_a_progress_bar(gyroless, number):
    before, (screen, terminal) = snapshot(), pty.openpty()
    command = [*COMMAND, "simulate", "--duration", "3600", "--output", "in.csv", "--overwrite"]
    with subprocess.Popen(command, stderr=terminal) as process:
        try:
            deadline = time.monotonic() + 120
            while not any(path.stat().st_size for path in Path().glob(".*/in.csv")):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.02)
            process.send_signal(number)
            assert process.wait(60) == 128 + number
        finally:
            process.kill()
    shown = os.read(screen, 65536).decode()
    os.close(screen)
    os.close(terminal)
    assert re.search(r"simulate: +0%", shown)
    assert shown.strip().endswith("gyroless: interrupted.")
    assert "Traceback" not in shown
    assert snapshot() == before


def test_help_lists_every_verb(gyroless):
    assert all(verb in gyroless("", status=2) for verb in ("demo", "simulate", "replay", "inspect", "calibrate"))

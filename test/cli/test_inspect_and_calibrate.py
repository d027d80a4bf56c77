"""`gyroless inspect` and `gyroless calibrate`, as a user runs them."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from bench_recordings import changed, simulated
from recorded_files import EPOCH_NS, IMU, records, serialise, write_bag

from gyroless_attitude.base.errors import ConfigError
from gyroless_attitude.cli.main import main
from gyroless_attitude.config.parameter_file import load_config

SIMULATE = "simulate --scenario calibration --rate 50 --mag-rate 25"
CORNER = [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1]]
SQUARE = [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0.1, 0.1, 0]]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, checks its status, and returns what it printed with single spaces."""
    monkeypatch.delenv("GYROLESS_TRACEBACK", raising=False)
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert main(line.split()) == status, capsys.readouterr()
        return " ".join("".join(capsys.readouterr()).split())

    return command


def write_layout(positions, **parameters):
    blocks = {f"imu{index}": {"position": position} for index, position in enumerate(positions)}
    parameters = {"accelerometers": list(blocks), **blocks, **parameters}
    Path("array.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))


def enter_positions(path, positions):
    rows = iter(positions)
    Path(path).write_text(re.sub(r"# position: \[.*\]", lambda _: f"position: {next(rows)}", Path(path).read_text()))


def at_rest():
    messages = simulated(seconds=2.5, quality="ideal")[1]
    return changed(messages, messages.channel >= 0, stamp_ns=lambda stamp: stamp + EPOCH_NS)


def test_a_satellites_hard_iron_is_fitted_to_the_recorded_reference(run):
    simulate = "simulate --scenario satellite --hard-iron 0.05 --duration 300 --rate 10"
    run(f"{simulate} --output orbit.csv --true-config true.yaml")
    assert "against the strength of mag_reference" in run("calibrate orbit.csv --config orbit.yaml --output fit.yaml")
    fitted, true = (load_config(name).magnetometers[0].bias for name in ("fit.yaml", "true.yaml"))
    assert np.linalg.norm(np.subtract(fitted, true)) < 0.2 * np.linalg.norm(true)
    assert "mag_reference reference" in run("inspect orbit.csv")


def test_from_a_first_recording_to_a_checked_parameter_file(run):
    run(f"{SIMULATE} --output bench.csv")
    recorded = Path("bench.csv").read_bytes()
    assert "run 'gyroless calibrate'" in run("inspect bench.csv --output array.yaml")
    with pytest.raises(ConfigError, match=r"imu0\.position is missing"):
        load_config("array.yaml")
    assert "imu0.position is missing" in run("inspect bench.csv --config array.yaml")
    enter_positions("array.yaml", CORNER)
    given = Path("array.yaml").read_bytes()

    printed = run("calibrate bench.csv --config array.yaml --output fitted.yaml")
    before, after = map(float, re.search(r"Disagreement at rest, m/s² (\S+) (\S+)", printed).groups())
    assert after < 0.01 < 0.2 < before
    assert (Path("bench.csv").read_bytes(), Path("array.yaml").read_bytes()) == (recorded, given)
    written = yaml.safe_load(Path("fitted.yaml").read_text())["/**"]["ros__parameters"]
    for name in [*written["accelerometers"], "mag"]:
        assert all(type(value) is float for key in ("bias", "matrix", "rpy") for value in written[name][key])
    assert (load_config("fitted.yaml").estimator, load_config("fitted.yaml").notes) == ("kalman", ())
    assert "Nothing wrong was found." in run("inspect bench.csv --config fitted.yaml")


def test_inputs_and_earlier_outputs_survive(run):
    run(f"{SIMULATE} --duration 2 --output in.csv")
    Path("old.yaml").write_text("earlier")
    Path("other.csv").write_text("time,a_x,a_y,a_z\n0,0,0,9.8\n")
    Path("gyro.csv").write_text("time,gyro_x,gyro_y,gyro_z\n0,0,0,1\n")
    files = {path: path.read_bytes() for path in Path().iterdir()}
    for command, cause in {
        "calibrate in.csv --config in.yaml --output in.yaml --overwrite": "the input in.yaml",
        "calibrate in.csv --config in.yaml --output in.csv --overwrite": "the input in.csv",
        "calibrate in.csv --config in.yaml --output old.yaml": "--overwrite",
        "calibrate other.csv --config in.yaml --output old.yaml --overwrite": "lacks the columns imu0_x",
        "inspect in.csv --output in.csv --overwrite": "the input in.csv",
        "inspect in.csv --output old.yaml": "--overwrite",
        "inspect gyro.csv --output old.yaml --overwrite": "no accelerometer",
        "inspect in.csv --config in.yaml --output new.yaml": "Leave out --config",
        "inspect in.yaml": "Put --config before",
        "inspect --config in.yaml --noise nan": "--noise is nan",
        "inspect": "nothing to inspect",
    }.items():
        assert cause in run(command, status=1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == files


@pytest.mark.parametrize("storage", ["sqlite3", "mcap", "ros1"])
def test_every_topic_of_a_bag_is_listed(run, storage):
    is_ros1 = storage == "ros1"
    chatter = [("/chatter", "odd/msg/Type", EPOCH_NS + 10**8 * i, b"\0\1\0\0") for i in range(25) if i != 9]
    write_bag(Path("in.bag"), sorted(records(at_rest(), ros1=is_ros1) + chatter, key=lambda row: row[2]), storage)
    printed = run("inspect in.bag")
    assert "1,149 messages on 6 topics" in printed
    assert "/chatter odd/msg/Type 24 10* 0.00 1 -" in printed
    assert "/imu3/data_raw sensor_msgs/msg/Imu 250 100 0.00 0 0.00" in printed
    assert printed.endswith("Nothing wrong was found.")


def test_a_bag_with_one_imu_or_none(run):
    write_bag(Path("one"), [row for row in records(at_rest()) if "imu2" in row[0]])
    assert "It has 1 accelerometer." in run("inspect one --output one.yaml")
    assert "It has 1 accelerometer." in run("inspect one --config one.yaml")
    write_bag(Path("none"), [("/odd\x1b[2J", "odd/msg/Type", 1, b"")])
    printed = run("inspect none")
    assert "It has no accelerometer." in printed
    assert "/odd\\x1b[2J odd/msg/Type 1" in printed
    write_layout(CORNER)
    assert "no messages on /imu0/data_raw" in run("inspect none --config array.yaml")


def test_columns_without_readings_are_named(run):
    run(f"{SIMULATE} --duration 2 --output in.csv")
    header, *rows = Path("in.csv").read_text().splitlines()
    Path("in.csv").write_text("\n".join([header, *(re.sub(r"(,[^,]*){3}", ",,,", row, count=1) for row in rows)]))
    for flags in ("", "--config in.yaml"):
        assert "imu0: no message has arrived" in run(f"inspect in.csv {flags}")


def test_a_starting_file_makes_up_for_what_the_drivers_get_wrong(run):
    rng, rows = np.random.default_rng(0), []
    for index in range(300):
        for topic in ("/nose/imu/data_raw", "/nose/imu/data", "/tail/imu/data_raw", "/wing/imu/data_raw"):
            in_g = rng.normal([0, 0, 1], 0.005) if index < 290 else [2.0, rng.normal(), 1.0]
            rows.append((topic, IMU, EPOCH_NS + 4 * 10**6 * index, serialise(IMU, 0, in_g)))
    write_bag(Path("bag"), rows)
    assert "which seems to be 0.004" in run("inspect bag --output array.yaml")
    enter_positions("array.yaml", CORNER)
    config = load_config("array.yaml")
    assert (config.channels, config.constant_dt, config.notes) == (("nose", "tail", "wing"), 0.004, ())
    tail = config.accelerometers[1]
    assert (tail.topic, tail.matrix[0], tail.range) == ("/tail/imu/data_raw", 9.80665, 1.996)
    assert "its unit" not in run("inspect bag --config array.yaml")


def test_two_vehicles_are_not_compared(run):
    turned = changed(at_rest(), at_rest().channel < 4, xyz=lambda xyz: xyz[:, ::-1])
    write_bag(Path("bag"), sorted(records(at_rest(), "/a") + records(turned, "/b"), key=lambda row: row[2]))
    assert run("inspect bag").endswith("Findings - It holds several arrays: /a, /b. Choose one with --namespace.")
    assert "--namespace" in run("inspect bag --output array.yaml", status=1)
    assert "Nothing wrong" in run("inspect bag --namespace b --output array.yaml")
    enter_positions("array.yaml", CORNER)
    assert load_config("array.yaml").topics == (*(f"imu{index}/data_raw" for index in range(4)), "imu/mag")


def test_csv_columns_are_told_apart_by_name_or_by_what_they_read(run):
    names = ["left", "right", "Accel2", "compass", "gyro", "battery"]
    readings = np.random.default_rng(0).normal([0, 0, 9.8] * 3 + [0, 20, -40] + [0, 0, 9.8] + [90] * 3, 0.02, (200, 18))
    header = ",".join(["time", *(f"{name}_{axis}" for name in names for axis in "xyz")])
    np.savetxt("in.csv", np.column_stack([np.arange(200) / 100, readings]), delimiter=",", header=header)
    run("inspect in.csv --output array.yaml")
    enter_positions("array.yaml", CORNER)
    assert load_config("array.yaml").channels == ("accel2", "left", "right", "compass", "gyro")


def test_a_layout_is_analysed_without_a_recording(run):
    write_layout(CORNER, estimator="kalman")
    printed = run("inspect --config array.yaml --noise 0.02 --bias 0.3")
    assert "with all yes ×1.00 without imu0 yes" in printed
    assert "from noise of 0.02 m/s² 0.167 0.167 0.167 from biases of 0.3 m/s² 2.51 2.51 2.51" in printed
    assert "Nothing wrong" in printed
    write_layout(CORNER, estimator="observer")
    assert "Nothing wrong" in run("inspect --config array.yaml")


@pytest.mark.parametrize(
    ("positions", "estimator", "status", "expected"),
    [
        (SQUARE, "observer", 0, "with all yes .* does not learn biases.* leave out k1"),
        (SQUARE[:3], "kalman", 0, "with all yes ×1.00 without imu0 no .* Nothing wrong"),
        ([*SQUARE[:2], [0.2, 0, 0], SQUARE[2]], "kalman", 0, "without imu2 yes .* without imu3 no"),
        ([*SQUARE[:3], [0, 0, 0.004]], "observer", 0, "nearly flat.* Set estimator: kalman"),
        ([*SQUARE[:2], [0.2, 0.01, 0]], "kalman", 0, "nearly a line: θ is .* worse about x "),
        (CORNER, "observer", 0, "does not learn biases.* 10 times"),
        ([*SQUARE[:2], [0.2, 0, 0]], "kalman", 1, "with all no .* in a line"),
        (SQUARE[:2], "kalman", 1, "with all no .* accelerometers lists 2"),
        ((1000 * np.array(CORNER)).tolist(), "kalman", 1, "not millimetres"),
        (SQUARE, "madgwick", 1, "estimator is 'madgwick'"),
        (SQUARE[:3], "madgwick", 1, "estimator is 'madgwick'"),
    ],
)
def test_a_poor_layout_is_explained(run, positions, estimator, status, expected):
    write_layout(positions, estimator=estimator, k3=0.0)
    assert re.search(expected, run("inspect --config array.yaml", status))

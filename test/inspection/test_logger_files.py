"""Logs of one IMU as flight computers write them: their headers, and a rate that changes."""

import numpy as np
import pytest
import yaml

from gyroless_attitude.cli.main import main
from gyroless_attitude.recordings.source import open_recording

TYPED = ",".join(f"%float(Raw{kind}{axis})" for kind in ("Accel", "Gyro") for axis in "XYZ")
HEADERS = {
    "roll, pitch and yaw": "time,accel_x,accel_y,accel_z,gyro_roll,gyro_pitch,gyro_yaw",
    "their rates": "Time,AccX,AccY,AccZ,RollRate (rad/s),PitchRate (rad/s),YawRate (rad/s)",
    "groups above": "Time,Acceleration,,,Gyroscope,,\n,X,Y,Z,X,Y,Z",
    "groups trimmed": "Flight 3\n,Acceleration (m/s²),,,Gyroscope (rad/s)\ntime,X,Y,Z,X,Y,Z",
    "groups repeated": "time,acc,acc,acc,gyro,gyro,gyro\n,x,y,z,x,y,z",
    "groups centred": "Time,,Accel,,,Gyro,\n,X,Y,Z,X,Y,Z",
    "units below": "time,ax,ay,az,gx,gy,gz\ns,m/s^2,m/s^2,m/s^2,rad/s,rad/s,rad/s",
    "both": "Time,Accel,,,Gyro,,\n,X,Y,Z,X,Y,Z\n[s],[m/s2],[m/s2],[m/s2],[rad/s],[rad/s],[rad/s]",
    "types": f"time,{TYPED}",
    "a typed time": f"%double(Time),{TYPED}",
}
EVEN = np.arange(500) / 100


def log(path, header, time=EVEN):
    table = np.random.default_rng(0).normal([0, 0, 9.81, 0.1, 0.2, 0.3], 0.05, (len(time), 6)).round(4)
    np.savetxt(
        path / "log.csv", np.column_stack([time, table]), "%.9g", ",", header=header, comments="", encoding="utf-8"
    )
    return path / "log.csv", table


def drafted(path):
    main(["inspect", str(path), "--output", str(path.with_suffix(".yaml"))])
    return yaml.safe_load(path.with_suffix(".yaml").read_text("utf-8"))["/**"]["ros__parameters"]


@pytest.mark.parametrize("style", HEADERS)
def test_each_style_of_header_is_drafted_and_read(tmp_path, style):
    path, table = log(tmp_path, HEADERS[style])
    draft = drafted(path)
    names = [draft[name].get("topic", name) for name in draft["accelerometers"] + draft["gyroscopes"]]
    with open_recording(path) as recording:
        (batch,) = recording.read(names)
    np.testing.assert_array_equal(batch.messages.xyz.reshape(-1, 6), table)
    np.testing.assert_allclose(batch.messages.stamp_ns[::2] / 1e9, EVEN)
    assert recording.notes == []


def test_a_row_of_units_gives_the_times_and_the_sensors(tmp_path):
    path, _ = log(tmp_path, "time,ax,ay,az,gx,gy,gz\nms,m/s2,m/s2,m/s2,deg/s,deg/s,deg/s", 1000 * EVEN)
    with open_recording(path) as recording:
        assert [topic.unit for topic in recording.topics] == ["m/s2", "deg/s"]
        assert next(recording.read(["a"])).messages.stamp_ns[1] == 10**7


def test_angles_are_no_gyroscope(tmp_path):
    assert "gyroscopes" not in drafted(log(tmp_path, "time,ax,ay,az,att_roll,att_pitch,att_yaw")[0])


@pytest.mark.parametrize(
    "stretches",
    [[(0.01, 2000), (0.1, 1000)], [(0.01, 1000), (0.02, 1500)], [(0.002, 1000), (1, 1500)], [(0.1, 900), (0.01, 900)]],
)
def test_a_logger_that_changes_its_rate_is_read_by_its_stamps(tmp_path, capsys, stretches):
    time = np.cumsum(np.repeat(*zip(*stretches, strict=True)))
    assert "constant_dt" not in drafted(log(tmp_path, HEADERS["types"], time)[0])
    assert "constant_dt" not in "".join(capsys.readouterr())


def test_a_rocket_that_coasts_against_a_drag_of_1_is_not_drafted_as_reading_in_g(tmp_path):
    path, table = log(tmp_path, "", time := np.arange(3000) / 100)
    table[:, 2] += np.select([time < 0.3, time < 3], [0, 70], -10.8)
    np.savetxt(path, np.column_stack([time, table]), "%.6g", ",", header=HEADERS["types"], comments="")
    assert "matrix" not in drafted(path)["rawaccel"]

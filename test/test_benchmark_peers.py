"""A comparison means nothing if another filter is given the wrong units or read in the wrong frame."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.sensing.array import rigid_body_readings
from gyroless_attitude.simulation.settings import LAYOUTS
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(str(Path(__file__).parent.parent / "benchmarks"))
    return importlib.import_module


@pytest.fixture
def gentle(load):
    """Noiseless turns about all axes, from a start that is not level."""
    return load("cases").simulated(SimulationSettings("paper", start=7, rate=50, accel_noise=0, mag_noise=0))


def test_every_peer_follows_a_gentle_motion(load, gentle):
    for peer in ("vqf", "imufusion", "ahrs"):
        pytest.importorskip(peer, reason=f"{peer} is not installed; make benchmark installs it")
    contenders = load("contenders")
    assert gentle.attitude_error(contenders.memoryless(gentle.imu)) < 1e-6
    for name, settings in contenders.PEERS.items():
        for run in settings:
            assert gentle.attitude_error(run(gentle.imu)) < 2, name


def test_a_virtual_array_moves_as_the_trials_gyroscope_says(load, gentle, tmp_path):
    rate = gentle.true_rate * np.clip(gentle.time - 6, 0, 10)[:, None] ** 2 / 20
    trial = {"imu_gyr": rate + 0.01, "imu_acc": gentle.imu.accel, "imu_mag": gentle.imu.mag, "sampling_rate": 50.0}
    trial |= {"opt_quat": np.roll(gentle.true_quaternion_xyzw, 1, axis=1), "movement": gentle.scored}
    scipy.io.savemat(tmp_path / "trial.mat", trial)
    case = load("cases").broad_trial(tmp_path / "trial.mat", seed=0)
    assert replace(case, true_rate=rate).rate_error(case.true_rate) < 1e-9
    assert case.attitude_error(gentle.true_quaternion_xyzw) < 1e-6
    w, arm = rate[case.scored], np.array([0.1, 0, 0])
    difference = (case.readings[:, 1] - case.readings[:, 0])[case.scored]
    np.testing.assert_allclose(difference, np.cross(w, np.cross(w, arm)), atol=0.5)

    (tmp_path / "other.mat").write_text("no trial")
    with pytest.raises(InputError, match="not one of BROAD"):
        load("cases").broad_trial(tmp_path / "other.mat", seed=0)


def test_the_plain_filter_follows_a_multirotor_with_each_set_of_aids(load):
    runs, navigate = load("runs"), load("navigator").navigate
    settings = SimulationSettings("weave", start=15, gyro_rate=120, velocity_rate=10, unshared_vibration=0)
    case = load("cases").simulated(settings)
    aided, unaided = navigate(case), navigate(runs.changed(case, use_velocity=False, use_mag=False))
    assert aided.tilt < 0.7 and aided.heading < 2
    assert unaided.tilt < 3


def test_an_error_is_split_into_tilt_and_heading(load, gentle):
    turn = Rotation.from_euler("zx", [170, 5], degrees=True)
    off = load("runs").Attitudes(gentle, (turn * Rotation.from_quat(gentle.true_quaternion_xyzw)).as_quat())
    assert (off.tilt, off.heading) == pytest.approx((5, 170))


def test_every_random_user_can_be_simulated_and_is_not_told_the_field(load, monkeypatch):
    population = load("population")
    monkeypatch.setattr(population, "SECONDS", 1.0)
    users = [population.new_user(seed) for seed in range(12)]
    assert len({user.config.positions.tobytes() for user in users}) == 12
    for user in users:
        case = population.sensed(user, **user.fault)
        assert case.config.magnetic_field is None and np.isfinite(case.readings[0]).all()


def test_flight_logs_are_put_on_one_clock_and_in_one_frame(load, tmp_path):
    """Logs in the source's format, from sensors that are out of step and askew."""
    prepare, flight = load("prepare_flights"), Simulator(SimulationSettings("cruise", 1, vibration=0, start=20))
    positions, time = LAYOUTS["square"] * [0.035, 0.1, 0], np.arange(3600) / 120

    def save(name, header, *columns):
        np.savetxt(tmp_path / name, np.column_stack(columns), delimiter=",", header=header, comments="")

    for i, (late, askew) in enumerate(zip((0.3, 0.304, 0.27, 0.32), (0.02, 0.03, 0.0, 0.05), strict=True)):
        body, mounting = flight.kinematics(time + late), Rotation.from_rotvec([askew, -askew, 0.01])
        felt = rigid_body_readings(body.force, body.rate, body.angular_acceleration, positions)[:, i]
        readings = mounting.apply(felt), np.degrees(mounting.apply(body.rate))
        save(f"IMU_{i + 1}.csv", "time,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z", time, *readings)
    yaw, pitch, roll = flight.kinematics(time[::12]).enu_from_body.as_euler("ZYX", degrees=True).T
    east, north, up = flight.displacement_enu(time[::12] - 0.2).T
    header = "time, compass_heading(degrees), pitch(degrees), roll(degrees),height_above_takeoff(meters),North,East"
    save("GT.csv", header, time[::12], (90 - yaw) % 360, -pitch, roll, up, north, east)

    found = prepare.prepared(sorted(tmp_path.glob("IMU_*")), tmp_path / "GT.csv")
    times = (found["time"] + start for start in np.arange(0.25, 0.4, 1 / 120))
    true = min(map(flight.kinematics, times), key=lambda body: np.abs(body.rate - found["gyro"]).sum())
    assert np.abs(found["accel"].mean(axis=1) - true.force).mean() < 0.02
    assert (Rotation.from_quat(found["quat"]) * true.enu_from_body.inv()).magnitude().mean() < 0.002
    assert np.nanmean(np.abs(found["velocity"] - true.velocity_enu)) < 0.02
    np.testing.assert_allclose(prepare.fitted_positions([found]), positions, atol=0.008)

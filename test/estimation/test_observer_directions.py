"""The observer with direction sensors, on the ground and on orbit."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from faults import Flight, assert_same
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config, load_config
from gyroless_attitude.cli.main import main
from gyroless_attitude.config import Direction

ORBIT_FILE = Path(__file__).parents[2] / "config/orbit.yaml"
ORBIT = load_config(ORBIT_FILE)
SUN, FIELD = 4, 5
EXACT = {"quality": "ideal", "accel_noise": 0.0, "mag_noise": 0.0, "direction_noise": 0.0}


def orbit(seconds, config=ORBIT, **settings):
    return Flight("observer", seconds, config, scenario="orbit", **settings)


@pytest.mark.parametrize(("seed", "world_frame"), [(0, "enu"), (1, "ned"), (2, "nwu")])
def test_it_follows_a_tumbling_satellite(seed, world_frame):
    flight = orbit(60, replace(ORBIT, world_frame=world_frame), seed=seed)
    result = flight.replay(initial_angular_velocity=(0, 0, 0))
    estimates = result.between(20)
    turn = Rotation.from_quat(estimates.quaternion_xyzw) * Rotation.from_quat(flight.truth.quaternion_xyzw[4000:]).inv()
    assert np.degrees(np.sqrt(np.mean(turn.magnitude() ** 2))) < 0.8
    assert not result.findings


@pytest.mark.parametrize("seed", range(5))
def test_it_starts_from_two_directions(seed):
    assert orbit(1, seed=seed, **EXACT).replay().error(0.0) < 0.2  # the field turns by 0.13° between references


@pytest.mark.parametrize("late", [SUN, FIELD])
def test_the_first_sample_of_a_second_direction_completes_the_start(late):
    flight = orbit(8, **EXACT)
    flight.drop(flight.where(late, end=5))
    result = flight.replay()
    assert result.error(1, 5) > 5
    assert result.error(5.01) < 0.5


def test_after_a_gap_it_starts_from_the_directions_again():
    flight = orbit(8, **EXACT)
    flight.drop(flight.where(start=4, end=6))
    assert flight.replay().error(6, 6.01) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_in_eclipse_it_holds_the_field_and_the_rate_and_then_recovers(seed):
    flight = orbit(150, seed=seed, eclipse=60)
    result = flight.replay()
    dark, rows = result.between(60, 120), slice(12_000, 24_000)
    field = flight.messages[flight.where(FIELD, 60, 120)].xyz
    in_world = [
        Rotation.from_quat(q[::10]).apply(field) for q in (dark.quaternion_xyzw, flight.truth.quaternion_xyzw[rows])
    ]
    assert np.degrees(np.linalg.norm(in_world[0] - in_world[1], axis=1)).max() < 2
    assert np.abs(dark.angular_velocity - flight.truth.angular_velocity[rows]).max() < 0.5
    assert result.error(135) < 1.5
    assert {code for code, _ in result.findings} <= {"silent"}


def test_a_spacecraft_uses_its_magnetometer_only_if_the_field_is_given():
    config = replace(ORBIT, use_mag=True, magnetic_field=(0.0, 1.0, -1.0), directions=ORBIT.directions[:1])
    flight = orbit(10, config, **EXACT)
    assert flight.replay().error(0.0) < 0.1
    unknown = flight.replay(magnetic_field=None)
    flight.drop(flight.where(4))
    assert_same(unknown.estimates, flight.replay().estimates, 1e-9)


def test_on_the_ground_the_sun_gives_the_heading():
    config = Config(k1=3, use_mag=False, directions=(Direction("sun", rpy=(0.5, 1, 2), reference=(1, -1, 1)),))
    result = Flight(seconds=10, config=config, start=7, **EXACT).replay()
    assert result.error(0.0) < 0.01
    assert not result.findings


def test_four_directions_with_gains_too_high_for_the_rate_do_not_blow_up():
    stars = tuple(Direction(f"star{i}", reference=(1, 0.1 * i, 0)) for i in range(4))
    flight = Flight(seconds=20, config=Config(directions=stars), rate=20.0, **EXACT)
    assert flight.replay(k1=1e6, k2=1e6).error() < 0.5


def test_a_wrong_reference_is_a_runaway():
    wrong = replace(ORBIT.directions[0], reference=(-0.3, 0.9, -0.3))
    assert ("runaway", "") in orbit(15).replay(directions=(wrong, ORBIT.directions[1])).findings


def test_the_estimates_do_not_depend_on_the_reference_state():
    rng, flight = np.random.default_rng(0), orbit(20)
    flight.drop(flight.where(SUN, end=2) | flight.where(FIELD, 8, 11) | flight.where(start=14, end=15))
    expected = flight.replay().estimates
    for _ in range(10):
        moved = flight.replay(reference_attitude=rng.normal(size=4), reference_angular_velocity=rng.normal(size=3))
        assert_same(moved.estimates, expected, 1e-9)


@pytest.mark.parametrize("name", ["orbit.csv", "bag"])
def test_the_shipped_orbit_goes_through_the_commands(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("given.yaml").write_text(ORBIT_FILE.read_text().replace("estimator: kalman", "estimator: observer"))
    for command in (f"simulate --duration 30 --output {name}", f"replay {name} --output out.csv", f"inspect {name}"):
        assert main([*command.split(), "--config", "given.yaml"]) == 0
    printed, warned = capsys.readouterr()
    assert (warned, printed.splitlines()[-1]) == ("", "Nothing wrong was found.")
    assert float(re.search(r"attitude[^\d]*([\d.]+)", printed, re.I)[1]) < 1

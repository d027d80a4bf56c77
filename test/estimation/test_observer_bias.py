"""The observer's bias estimate, and which gains are stable."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from faults import Flight, assert_same
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config, Estimator, load_config
from gyroless_attitude.base.errors import ConfigError
from gyroless_attitude.config import PAPER, config_from_parameters
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.estimation.gains import Gains, direction_gains, directions_pace, growth_rate
from gyroless_attitude.sensing import limits
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

SMALL_ARRAY = load_config(Path(__file__).parents[2] / "config/small_array.yaml")
GAINS = {"k1": 15.0, "k2": 30.0, "k3": 6.0}
EXACT = {"accel_noise": 0.0, "mag_noise": 0.0}


def gravity_and_field(dip):
    return np.array([[0, 0, 1], [0, np.cos(dip), -np.sin(dip)]])


def test_with_k3_at_zero_the_estimates_are_those_of_release_0_1(monkeypatch):
    # The stored figures belong to one seed, which --seed-shift must not move.
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.PCG64(seed)))
    stored_quaternions = [
        [-0.10268544447921103, -0.6723270253596427, -0.5217737167469445, 0.5149604440879324],
        [-0.4117743004262999, -0.4669753042193918, -0.19052275269911478, 0.7589974120256205],
    ]
    stored_rates = [
        [-0.0001158897684639949, 0.0025214840808763404, 0.0073051594660969036],
        [1.0688932484543208, 0.1523047713680184, 1.0023358116574097],
    ]
    settings = SimulationSettings(rate=200, mag_rate=30, accel_bias=0.02, mag_noise=0.05, start=3)
    messages, _ = Simulator(settings).advance(2000)
    estimates = Estimator(config_from_parameters(PAPER)).feed(messages[messages.stamp_ns >= 1e7])
    # To rounding, which differs between processors.
    np.testing.assert_allclose(estimates.quaternion_xyzw[[10, 1900]], stored_quaternions, rtol=0, atol=1e-11)
    np.testing.assert_allclose(estimates.angular_velocity[[10, 1900]], stored_rates, rtol=0, atol=1e-11)


def test_it_finds_the_bias_from_random_starts():
    rng, flight = np.random.default_rng(0), Flight(seconds=60, rate=100.0, size=0.1, accel_bias=0.1, **EXACT)
    rows, true = flight.rows(), flight.simulator.kinematics(flight.truth.stamp_ns[-1:] / 1e9)
    measured = Estimator(flight.config).run(*rows)[-1].angular_acceleration
    assert np.linalg.norm(measured - true.angular_acceleration) > 0.5
    for _ in range(30):
        start = {"initial_attitude": tuple(rng.normal(size=4)), "initial_angular_velocity": tuple(rng.normal(0, 5, 3))}
        last = Estimator(replace(flight.config, **GAINS, **start)).run(*rows)[-1]
        # Neither is exact, since gravity's direction is still read through one sensor's bias.
        np.testing.assert_allclose(last.angular_acceleration, true.angular_acceleration[0], atol=0.01)
        assert np.degrees((Rotation.from_quat(last.quaternion_xyzw) * true.enu_from_body.inv()).magnitude()) < 3


@pytest.mark.parametrize("seed", range(3))
def test_the_shipped_file_holds_a_small_array_on_which_the_papers_gains_run_away(seed):
    flight = Flight(seconds=40, config=SMALL_ARRAY, scenario="spin", spin_rate=4, rate=250, seed=seed)
    result = flight.replay()
    assert result.rms(20) < 2.5
    assert not result.findings
    assert "leave out `k1`" in flight.replay(k1=3, k2=1, k3=0).said("runaway")


@pytest.mark.parametrize(("layout", "size"), [("corner", 0.03), ("cube", 0.05), ("corner", 0.3), ("corner", 1.0)])
def test_derived_gains_hold_their_layout(layout, size):
    flight = Flight(seconds=60, rate=250.0, quality="calibrated", layout=layout, size=size)
    result = flight.replay(k1=None, k2=None, k3=None)
    assert result.rms(40) < 5
    assert not result.findings


def test_derived_gains_are_stable_until_the_references_are_called_parallel():
    for size in np.geomspace(0.005, 5, 100):
        gains = Gains(*direction_gains(directions_pace(1 / size)))
        assert growth_rate(gains, gravity_and_field(np.pi / 2 - limits.PARALLEL), np.zeros(3)) < 0


def test_the_stable_gains_are_those_that_the_manual_gives():
    rng = np.random.default_rng(1)
    for _ in range(100):
        dip, (k1, k2) = rng.uniform(0, 1.4), 10 ** rng.uniform(0, 2, 2)
        most = (1 - np.sin(dip)) * k1 * k2
        assert growth_rate(Gains(k1, k2, 0.95 * most), gravity_and_field(dip), np.zeros(3)) < 0
        assert growth_rate(Gains(k1, k2, 1.05 * most), gravity_and_field(dip), np.zeros(3)) > 0
        # Three references at right angles have λ = 2 about every axis.
        gains, axis = Gains(k1, k2, 0.2 * most), Rotation.random(random_state=rng).apply([1, 0, 0])
        swing = np.sqrt(gains.k3 / k1)
        fastest = 2 * k2 / swing - swing
        assert growth_rate(gains, np.eye(3), 0.95 * fastest * axis) < 0
        assert growth_rate(gains, np.eye(3), 1.05 * fastest * axis) > 0


@pytest.mark.parametrize(("share", "is_stable"), [(0.6, True), (1.5, False)])
def test_gains_that_are_unstable_at_rest_are_named(share, is_stable):
    still = np.concatenate([np.tile([0, 0, 9.8], (4, 1)), gravity_and_field(np.pi / 3)[1:] * 5e-5])
    readings = still + np.random.default_rng(2).normal(size=(6000, 5, 3)) * 1e-4 * np.abs(still).max(1)[:, None]
    estimator = Estimator(Config(estimator="observer", k1=15, k2=30, k3=share * (1 - np.sin(np.pi / 3)) * 15 * 30))
    rates = estimator.feed(Messages.from_rows(np.arange(6000) * 10**7, readings)).angular_velocity
    assert (np.abs(rates[-500:]).max() < 0.05) == is_stable
    assert ("unstable_gains" not in [finding.code for finding in estimator.diagnose()]) == is_stable


def test_a_spin_too_fast_for_the_gains_is_named():
    flight = Flight(seconds=40, scenario="spin", spin_rate=70, quality="ideal", size=0.1)
    held, lost = flight.replay(**GAINS | {"k3": 3}), flight.replay(**GAINS | {"k3": 30})
    assert held.error(30) < 1
    assert ("unstable_gains", "") not in held.findings
    assert lost.error(30) > 10
    assert "in a spin of" in lost.said("unstable_gains")


def test_gains_that_are_never_stable_are_refused():
    with pytest.raises(ConfigError, match=r"k3 is 3.*unstable"):
        Config(estimator="observer", k3=3)
    estimator = Estimator(given := replace(SMALL_ARRAY, **GAINS))
    with pytest.raises(ConfigError, match="k3"):
        estimator.set_gains(3, 1)
    assert estimator.config == given


def test_with_gravity_alone_k3_does_nothing_and_says_so():
    config = config_from_parameters(PAPER | GAINS | {"use_mag": False})
    assert "k3 has no effect" in config.notes[0]
    flight = Flight(config=config, accel_bias=0.05)
    assert_same(flight.replay().estimates, flight.replay(k3=0).estimates)


def test_gains_too_high_for_the_rate_stay_stable():
    flight = Flight(seconds=40, rate=20.0, accel_bias=0.01, **EXACT)
    assert flight.replay(k1=1e3, k2=1e3, k3=1e4).error(30) < 1
    assert flight.replay(k1=30, k2=1e4, k3=2e4).error(30) < 1


def test_the_bias_survives_a_gap_and_not_a_rewind():
    flight = Flight(seconds=40, rate=200.0, size=0.1, accel_bias=0.1, config=replace(SMALL_ARRAY, **GAINS), **EXACT)
    flight.drop(flight.where(start=35, end=37))
    first = flight.replay().estimates
    after = first[first.time >= 37]
    true = flight.simulator.kinematics(after.time).angular_acceleration
    assert np.abs(after.angular_acceleration - true)[0].max() < 0.01
    flight.messages = Messages.concatenate([flight.messages] * 2)
    assert_same(flight.replay().estimates[len(first) :], first)

"""A start in any motion says when it is ready, and no restart throws a good estimate away."""

import numpy as np
import pytest
from faults import Flight

seeds = pytest.mark.parametrize("seed", range(3))


def _ready_at(result):
    [(_, end)] = result.spans("aligning")
    return end


@seeds
@pytest.mark.parametrize("velocity_rate", [None, 10.0])
def test_loops_rolls_and_inverted_flight_are_ordinary_motion(seed, velocity_rate):
    result = Flight("kalman", 60, scenario="loops", seed=seed, velocity_rate=velocity_rate).replay()
    assert not result.findings
    assert result.rms(10, tilt=True) < (2.5 if velocity_rate else 7)


@seeds
@pytest.mark.parametrize(("scenario", "start"), [("weave", 20.0), ("cruise", 25.0), ("boat", 12.0), ("turn", 30.0)])
def test_a_start_in_mid_manoeuvre_is_aligning_until_it_can_be_used(scenario, start, seed):
    result = Flight("kalman", 20, scenario=scenario, start=start, seed=seed, velocity_rate=10.0).replay()
    assert _ready_at(result) < 9
    assert result.error(_ready_at(result), tilt=True) < 10
    assert not result.findings


@seeds
def test_a_start_in_a_sway_is_as_good_as_any(seed):
    result = Flight("kalman", 40, scenario="boat", start=7.0 * (seed + 1), seed=seed).replay()
    assert result.rms(10) < 6
    assert np.mean(result.in_sigmas(10) > 3) < 0.1


@seeds
def test_a_start_upside_down_rights_itself(seed):
    flight = Flight("kalman", 25, scenario="hover", rate=250.0, seed=seed)
    flight.messages.xyz[flight.where(range(4), 0, 0.02)] *= -1  # as in a jolt at switching on
    assert flight.replay().error(15, tilt=True) < 6


@seeds
def test_an_aeroplane_has_its_airspeed_from_a_receiver_before_its_first_turn(seed):
    result = Flight("kalman", 40, scenario="turn", seed=seed, quality="as_built", velocity_rate=5.0).replay()
    assert result.error(10, tilt=True) < 6


@pytest.mark.parametrize(("scenario", "quality"), [("weave", "calibrated"), ("hover", "as_built")])
def test_the_first_corrections_do_not_make_a_filter_with_a_gyroscope_sure_and_wrong(scenario, quality):
    settings = {"scenario": scenario, "quality": quality, "rate": 250.0, "gyro_rate": 250.0}
    results = [Flight("kalman", 20, start=20 + k / 2, seed=(k + 1) % 3, **settings).replay() for k in range(6)]
    shares = [np.mean(result.in_sigmas(8) > 3) for result in results]
    assert np.mean(shares) < 0.06
    assert np.median([result.rms(8, tilt=True) for result in results]) < 1.5

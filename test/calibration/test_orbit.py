"""A magnetometer in orbit, where the field's strength changes and is an input."""

from dataclasses import replace

import numpy as np
import pytest
from bench_recordings import changed, simulated

from gyroless_attitude.calibration.calibrator import calibrate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def in_orbit(**settings):
    return simulated("satellite", 120, rate=10, mag_rate=5, **settings)


@pytest.mark.parametrize(("hard_iron", "seed"), [*((0.04, seed) for seed in range(16)), (2.0, 0)])
def test_hard_iron_is_found_and_the_accelerometers_are_left(hard_iron, seed):
    simulator, messages = in_orbit(hard_iron=hard_iron, seed=seed)
    fitted, _ = calibrate(simulator.config, lambda: [messages])
    np.testing.assert_allclose(fitted.magnetometers[0].bias, simulator.true_config.magnetometers[0].bias, atol=4e-7)
    assert replace(fitted, magnetometers=simulator.config.magnetometers) == simulator.config


@pytest.mark.parametrize("factor", [1e-4, 1e4, 1e9])
def test_a_reference_in_another_unit_is_named_and_fits_nothing(factor):
    simulator, messages = in_orbit(hard_iron=0.04, seed=0)
    scaled = changed(messages, simulator.config.channels.index("mag_reference"), xyz=lambda xyz: factor * xyz)
    fitted, outcome = calibrate(simulator.config, lambda: [scaled])
    assert fitted == simulator.config
    assert "in one unit" in " ".join(outcome.left)

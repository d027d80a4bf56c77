"""Accelerometers with a range of hundreds of g, whose noise at rest is that of a vibrating flight."""

import numpy as np
import pytest
from bench_recordings import simulated

from gyroless_attitude.calibration.calibrator import calibrate


@pytest.mark.parametrize("noise", [1.0, 1.5])
def test_poses_are_found_through_the_noise(noise):
    simulator, messages = simulated(accel_noise=noise, accel_bias=1.0)
    fitted, _ = calibrate(simulator.config, lambda: [messages])
    for ours, true in zip(fitted.accelerometers, simulator.true_config.accelerometers, strict=True):
        np.testing.assert_allclose(ours.bias, true.bias, atol=0.15 * noise)


def test_a_hover_that_is_as_rough_has_no_pose():
    simulator, messages = simulated("hover", 30, accel_noise=1.5)
    assert "Still poses: 0." in calibrate(simulator.config, lambda: [messages])[1].found[0]

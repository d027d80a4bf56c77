"""Attitude and angular velocity from accelerometers and a magnetometer, with no gyroscope."""

"""The observer, the Kalman filter and its smoother."""

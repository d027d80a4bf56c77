"""An error-state Kalman filter that learns the sensors' errors as it runs. docs/kalman.md explains it."""

"""Sensor corrections and positions from a recording of still poses and tumbling."""

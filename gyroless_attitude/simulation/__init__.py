"""Simulated motions and sensors, with known truth."""

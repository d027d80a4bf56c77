"""Rotations and the symmetry of second-order attitude kinematics."""

"""All use of numba. It reaches into numba's internals, so setup.py bounds its version."""

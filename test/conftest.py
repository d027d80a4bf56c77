"""The switch that shifts every seed, and fixtures for the tests that run nodes, which skip where there is no ROS."""

import contextlib

import numpy as np
import pytest

from gyroless_attitude.ros.isolation import isolate


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="add this to every seed, to find tests that are lucky")


def pytest_configure(config):
    """Before any test is imported, since some draw their numbers then. Other processes keep their seeds."""
    if not (shift := config.getoption("--seed-shift")):
        return
    unshifted = np.random.default_rng

    def default_rng(seed=None):
        if isinstance(seed, (list, tuple)):  # a seed, and then what tells its streams apart
            return unshifted([seed[0] + shift, *seed[1:]])
        return unshifted(seed + shift if isinstance(seed, (int, np.integer)) else seed)

    np.random.default_rng = default_rng


@pytest.fixture(scope="session", autouse=True)
def _loopback_only(tmp_path_factory):
    isolate(tmp_path_factory.mktemp("ros_logs"))


@pytest.fixture(scope="session")
def ros(_loopback_only):
    rclpy = pytest.importorskip("rclpy", reason="needs ROS 2, sourced or from pip install '.[ros]'")
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def new_rig(ros, tmp_path):
    """A function that makes a `Rig`, which is closed after the test."""
    from rig import Rig

    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Rig(tmp_path, *arguments, **options))

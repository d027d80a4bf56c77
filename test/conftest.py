"""Fixtures for the tests that run nodes. They skip where there is no ROS."""

import contextlib

import pytest

from gyroless_attitude.ros.isolation import isolate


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

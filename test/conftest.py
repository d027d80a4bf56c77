"""The switch that shifts every seed, and fixtures for the tests that run nodes, which skip where there is no ROS."""

import contextlib
import os

import numpy as np
import pytest

from gyroless_attitude.ros.isolation import isolate


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="add this to every seed, to find tests that are lucky")


def pytest_configure(config):
    """Before any test is imported, since some draw their numbers then. `Rig` passes the shift on to `sim_node`."""
    if not (shift := config.getoption("--seed-shift")):
        return
    os.environ["SEED_SHIFT"], unshifted = str(shift), np.random.default_rng

    def shifted(seed):
        if isinstance(seed, (list, tuple)):  # a seed, and then what tells its streams apart
            return [seed[0] + shift, *seed[1:]]
        return seed + shift if isinstance(seed, (int, np.integer)) else seed

    class RandomState(np.random.RandomState):
        """What scipy makes of a `random_state` that is a number."""

        def __init__(self, seed=None):
            super().__init__(shifted(seed))

    np.random.default_rng, np.random.RandomState = lambda seed=None: unshifted(shifted(seed)), RandomState


def pytest_collection_modifyitems(config, items):
    """Hypothesis would take each test's seed from its source."""
    if shift := config.getoption("--seed-shift"):
        import hypothesis

        for test in {item.function for item in items if hypothesis.is_hypothesis_test(item.function)}:
            hypothesis.seed(shift)(test)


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

"""`gyroless demo`: the paper's simulation, live or offline, with its errors printed and plotted."""

import argparse
import contextlib
import itertools
from collections.abc import Generator

import numpy as np

from ..base.errors import InputError
from ..base.output import staged_output
from ..config import PAPER, Config, config_from_parameters
from ..data.estimates import Estimates
from ..data.messages import Truth
from ..estimation.estimator import Estimator
from ..report.convergence import plot_convergence
from ..report.pairing import Pairs
from ..report.scoring import Scorer
from ..simulation.simulator import Simulator
from .flags import DEMO_PLOT

Seconds = Generator[tuple[Estimates, Truth], None, None]

# As config/paper.yaml, which an installed command has no sure way to find.
PARAMETERS = PAPER | {
    "magnetic_field": [0.0, 0.5, -0.866],
    "initial_attitude": [0.5, -0.5, 0.5, 0.5],
    "initial_angular_velocity": [1.0, 0.0, 1.0],
}
_LONGEST = 600  # s; the whole run is kept for the plot


def run(arguments: argparse.Namespace) -> int:
    if not 1 <= arguments.duration <= _LONGEST:
        raise InputError(f"--duration is {arguments.duration:g}, but must be from 1 to {_LONGEST} seconds.")
    output = arguments.output or DEMO_PLOT
    if output.suffix.lower() != ".png":
        raise InputError(f"--output is {output}, but the plot is a PNG. Give a name that ends in .png.")
    config = config_from_parameters(PARAMETERS)
    with staged_output(output, overwrite=arguments.overwrite or not arguments.output) as temporary:
        with contextlib.closing(_source(config, arguments.offline)) as source:
            seconds = _show(source, round(arguments.duration))
        estimates, truths = zip(*seconds, strict=True)
        plot_convergence(Estimates.concatenate(estimates), Truth.concatenate(truths), config, temporary)
    print(f"Wrote the attitude error, the rate error and the Lyapunov function to {output}")
    return 0


def _source(config: Config, offline: bool) -> Seconds:
    if not offline:
        try:
            from ..ros.demo_nodes import live_seconds
        except ImportError as error:
            from ..ros.process import NO_ROS

            print(f"ROS 2 is not available here ({error}), so the nodes cannot run. {NO_ROS}")
        else:
            return live_seconds(config)
    return _offline_seconds(config)


def _offline_seconds(config: Config) -> Seconds:
    print("Running the same simulator and estimator offline.", flush=True)
    simulator, estimator = Simulator(config=config), Estimator(config)
    while True:
        messages, truth = simulator.advance(round(simulator.rate))
        yield estimator.feed(messages), truth


def _show(source: Seconds, count: int) -> list[tuple[Estimates, Truth]]:
    """Print the errors as each second arrives, and return the seconds. Ctrl-C ends the run early."""
    scorer = Scorer()
    seconds: list[tuple[Estimates, Truth]] = []
    shown = 0
    try:
        for estimates, truth in itertools.islice(source, count):
            seconds.append((estimates, truth))
            if pairs := scorer.add_truth(truth) + scorer.add_estimates(estimates):
                if not shown:
                    print("\nThe observer starts from a wrong attitude and a wrong rate, and has no gyroscope.")
                    print("  time    attitude error    rate error")
                    _print_errors(pairs[0], 0)
                _print_errors(pairs[-1], -1)
                shown += 1
    except KeyboardInterrupt:
        if not shown:
            raise
    print(f"\n{scorer.summary()}")
    return seconds


def _print_errors(pairs: Pairs, row: int) -> None:
    degrees = np.degrees(np.linalg.norm(pairs.attitude_error[row]))
    rate = np.linalg.norm(pairs.rate_error[row])
    bar = "#" * int(8 * np.log1p(degrees))
    print(f"{pairs.elapsed[row]:4.0f} s {degrees:13.2f} deg {rate:7.3f} rad/s  {bar}", flush=True)

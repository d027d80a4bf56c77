"""Each verb's summary and flags. They stand apart from the verbs, so that --help need not load numpy."""

from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from typing import Any

DEMO_PLOT = Path("gyroless_demo.png")
_RECORDING = "a ROS 2 or ROS 1 bag, a CSV file or a folder of them"
_CSV_OR_BAG = "CSV if it ends in .csv, else a bag"


def demo(parser: ArgumentParser) -> None:
    """Run the paper's simulation through both nodes, show the observer converging, and plot it."""
    parser.add_argument("--duration", type=float, default=20.0, metavar="SECONDS", help="default: %(default)g")
    parser.add_argument("--output", type=Path, help=f"the plot, a PNG (default: {DEMO_PLOT}, replaced each time)")
    parser.add_argument("--offline", action="store_true", help="run the same estimator without ROS")
    _add_overwrite(parser)


def simulate(parser: ArgumentParser) -> None:
    """Write a simulated recording with truth, and its parameter file."""
    from ..config import declared
    from ..simulation.settings import SimulationSettings

    _add_files(parser, "simulate this file's array and sim_node settings", f"{_CSV_OR_BAG}; OUT.yaml goes beside it")
    parser.add_argument("--duration", type=float, help="in s; left out, the scenario's own")
    parser.add_argument("--true-config", metavar="FILE", type=Path, help="also write the exact corrections there")
    group = parser.add_argument_group("simulation", "A setting that is left out takes the scenario's own value.")
    for setting in declared(SimulationSettings):
        unit = f" ({setting.unit})" if setting.unit else ""
        description = setting.description.replace("`", "").replace("%", "%%") + unit
        group.add_argument(f"--{setting.name.replace('_', '-')}", type=_value, metavar="X", help=description)


def replay(parser: ArgumentParser) -> None:
    """Estimate from a recording, as fast as the machine can."""
    parser.add_argument("input", metavar="IN", type=Path, help=_RECORDING)
    _add_files(parser, "the parameter file, which is required; inspect drafts one", _CSV_OR_BAG)
    parser.add_argument("--smooth", action="store_true", help="use the whole recording for each estimate")
    parser.add_argument("--report", metavar="R.html", type=Path, help="also write a self-contained page of plots")


def inspect(parser: ArgumentParser) -> None:
    """Say what a recording holds, and what is wrong with it or with the array."""
    parser.add_argument("input", metavar="IN", nargs="?", type=Path, help=_RECORDING)
    config = "the parameter file; with no IN, only its layout is analysed"
    _add_files(parser, config, "write a starting parameter file for IN's topics", required=())
    parser.add_argument("--noise", type=float, help="one accelerometer sample's noise in m/s², for the layout")
    parser.add_argument("--bias", type=float, help="the size of an accelerometer's bias in m/s², for the layout")


def calibrate(parser: ArgumentParser) -> None:
    """Fit the sensors' corrections and positions to a recording, and write a parameter file."""
    recording = "a bag or CSV of a dozen still poses and some tumbling, or of a flight with a gyroscope"
    parser.add_argument("input", metavar="IN", type=Path, help=recording)
    config = "the parameter file, with the measured positions"
    _add_files(parser, config, "the parameter file to write", required=("config", "output"))


def compile(parser: ArgumentParser) -> None:
    """Compile the estimators for this machine now, so that no later start has to."""


# Each is run by `run` in the module of its name.
VERBS = (demo, simulate, replay, inspect, calibrate, compile)


def _add_files(parser: ArgumentParser, config: str, output: str, required: tuple[str, ...] = ("output",)) -> None:
    parser.add_argument("--config", type=Path, required="config" in required, help=config)
    parser.add_argument("--output", metavar="OUT", type=Path, required="output" in required, help=output)
    parser.add_argument("--namespace", help="the vehicle to use, where a bag or the parameter file holds several")
    _add_overwrite(parser)


def _add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output, once the new one is whole")


def _value(text: str) -> Any:
    """A number if it reads as one. The setting's own check then says what is wrong."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text

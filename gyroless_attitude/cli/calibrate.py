"""`gyroless calibrate`: from a recording to a fitted parameter file."""

import argparse
from itertools import compress

from ..base.errors import InputError
from ..base.output import staged_output
from ..base.text import printable
from ..calibration.calibrator import calibrate
from ..config.parameter_file import load_config, save_config
from .common import opened, read_messages, warn


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config, namespace=arguments.namespace)
    warn(config.notes)
    with (
        opened(arguments, config) as recording,
        staged_output(arguments.output, [recording.path, arguments.config], arguments.overwrite) as output,
    ):
        used = [name in (*config.channels[: len(config.sensors)], "mag_reference") for name in config.channels]
        topics = [topic if is_used else None for topic, is_used in zip(recording.resolve(config), used, strict=True)]
        if None in compress(topics, used):
            missing = recording.describe_missing(config) or ""
            if sum(topic is not None for topic in topics[: len(config.accelerometers)]) < 3:
                raise InputError(missing)
            warn([missing], "warning")
        fitted, outcome = calibrate(config, lambda: read_messages(recording, topics))
        report = outcome.describe()
        save_config(fitted, output, comment=f"From gyroless calibrate, on {recording.path.resolve().name}.\n\n{report}")
    print(printable(f"{report}\n\nWrote {arguments.output}"))
    return 0

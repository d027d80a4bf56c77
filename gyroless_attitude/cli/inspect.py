"""`gyroless inspect`: an inspection as text, and a first parameter file."""

import argparse
import shlex
from contextlib import ExitStack
from functools import partial

from ..base.errors import ConfigError, InputError
from ..base.output import staged_output
from ..base.text import printable
from ..config.checks import between
from ..inspection.draft import load_draft
from ..inspection.inspector import Inspection
from ..inspection.layout import is_observable
from ..inspection.starting_file import starting_file
from .common import opened, read_messages, warn


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    draft = load_draft(arguments.config, arguments.namespace) if arguments.config else None
    config = draft.config if draft else None
    warn(config.notes if config else ())
    inspection, survey, output = Inspection(), None, None
    with ExitStack() as stack:
        if arguments.input:
            recording = stack.enter_context(opened(arguments, config))
            if arguments.output:
                output = stack.enter_context(staged_output(arguments.output, [recording.path], arguments.overwrite))
            survey = inspection.add_recording(recording, draft, arguments.namespace, partial(read_messages, recording))
        if draft:
            inspection.add_layout(draft, arguments.noise, arguments.bias)
            if not survey and (draft.positions is None or not is_observable(draft.positions)):
                print(*inspection.sections, end="\n" * len(inspection.sections))
                raise ConfigError(draft.refusal)
        print(printable(inspection.describe()))
        if output and survey:
            text = starting_file(survey, arguments.namespace, inspection.fixes, inspection.mounting)
            output.write_text(text, "utf-8")
    if output:
        check = shlex.join(["gyroless", "inspect", str(arguments.input), "--config", str(arguments.output)])
        todo = "Enter the positions in it" if "# position:" in text else "Check it against the vehicle"
        print(printable(f"\nWrote {arguments.output}. {todo}, then run: {check}"))
    return 0


def _check(arguments: argparse.Namespace) -> None:
    if not arguments.input and not arguments.config:
        raise InputError("There is nothing to inspect. Name a recording, or a parameter file with --config, or both.")
    if arguments.output and arguments.config:
        raise InputError("--output writes a first parameter file, from a recording alone. Leave out --config.")
    if arguments.input and arguments.input.suffix in (".yaml", ".yml") and arguments.input.name != "metadata.yaml":
        raise InputError(f"{arguments.input} is not a recording. Put --config before a parameter file.")
    for name in ("noise", "bias"):
        if (value := getattr(arguments, name)) is not None:
            between(0, 100, "m/s²")(f"--{name}", value)
            if not arguments.config:
                raise InputError(f"--{name} is for analysing a layout. Give its parameter file with --config.")

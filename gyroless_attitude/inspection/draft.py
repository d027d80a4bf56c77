"""A parameter file whose layout may still be missing or unusable, as it is while an array is being planned."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import ConfigError
from ..config import MAX_ACCELEROMETERS, PAPER_POSITIONS, Config, checks, config_from_parameters
from ..config.parameter_file import OBSERVER_NODE, load_config, node_parameters


class UncheckedConfig(Config):
    """Parameters for the input path alone, which takes any number of accelerometers, and needs no positions."""

    def __post_init__(self) -> None:
        """Nothing is refused."""


@dataclass(frozen=True)
class Draft:
    """What can be learnt from a parameter file."""

    names: list[str]  # of the accelerometers
    positions: Floats | None  # (S, 3) m, if all are given and plausible
    config: Config | None  # with no positions if there is a `refusal`; None for too few sensors
    refusal: str | None  # why the node would not start with this file


def load_draft(path: Path, namespace: str | None) -> Draft:
    """Raises ConfigError for a fault of the file that is not about its layout."""
    try:
        config = load_config(path, namespace=namespace)
        return Draft([sensor.name for sensor in config.accelerometers], config.positions, config, None)
    except ConfigError as error:
        refusal = error
    parameters, notes = node_parameters(path, OBSERVER_NODE, namespace)
    if parameters is None:
        raise refusal
    try:
        names = checks.names("accelerometers", parameters.get("accelerometers", [*PAPER_POSITIONS]), MAX_ACCELEROMETERS)
        keys = [f"{name}.position" for name in names]
        given = np.array([checks.numbers(3)(key, parameters[key]) for key in keys if key in parameters])
        is_placed = len(given) == len(names) and np.ptp(given, axis=0).max() <= checks.MAX_SPAN
        draft = Draft(names, given if is_placed else None, None, str(refusal))
        if len(names) < 3:
            return draft
        helix = {key: (np.cos(2 * i), np.sin(2 * i), 0.1 * i) for i, key in enumerate(keys)}
        config = config_from_parameters(parameters | helix)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    unplaced = tuple(replace(sensor, position=(0.0, 0.0, 0.0)) for sensor in config.accelerometers)
    changes: dict[str, Any] = {"accelerometers": unplaced, "notes": (*notes, *config.notes)}
    return replace(draft, config=UncheckedConfig(**vars(config) | changes))

"""A node whose ROS parameters are read, checked and declared from this package's declarations."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..base.errors import ConfigError
from ..config import BLOCKS, Config, config_from_parameters, declared
from ..config.parameter_file import node_parameters
from ..config.parameters import DRAFT_A_FILE

_USE_SIM_TIME = "use_sim_time"


def split_parameter_files(arguments: Sequence[str]) -> tuple[list[str], list[Path]]:
    """Take the parameter files out of a command line.

    The nodes read them as `gyroless` does. ROS's own parser refuses `[0.1, 0, 0]`, and says nothing of a block
    that is keyed to another node.
    """
    kept, files = [], []
    remaining = iter(arguments)
    for argument in remaining:
        if argument != "--params-file":
            kept.append(argument)
        elif path := next(remaining, ""):
            files.append(Path(path))
        else:
            raise ConfigError("--params-file needs the path of a parameter file after it.")
    return kept, files


class ConfiguredNode(Node):
    """A node with parameter files. A later file wins over an earlier one, and `-p` over both.

    Attributes:
        given: the user's parameters, by dotted name.
        notes: what was ignored or assumed.
        is_done: the process may end.
    """

    is_done = False
    _LIVE: tuple[str, ...] = ()  # the parameters that can change while it runs

    def __init__(self, name: str, files: Sequence[Path]) -> None:
        # Declaring the overrides is the only public way to list them, misspelt ones included.
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        overrides = {key: self.get_parameter(key).value for key in self.get_parameters_by_prefix("")}
        for key in set(overrides) - {_USE_SIM_TIME, "start_type_description_service"}:
            self.undeclare_parameter(key)

        self.given: dict[str, Any] = {}
        self.notes: list[str] = []
        for path in files:
            parameters, notes = node_parameters(path, self.get_name(), self.get_namespace())
            self.given.update(parameters or {})
            self.notes += notes
        use_sim_time = self.given.get(_USE_SIM_TIME, False)
        if not isinstance(use_sim_time, bool):
            raise ConfigError(f"{_USE_SIM_TIME} must be true or false, without quotes.")
        if use_sim_time:
            self.set_parameters([Parameter(_USE_SIM_TIME, value=True)])
        self.given.update(overrides)

    def checked_config(self, others: Sequence[str] = ()) -> Config:
        """Build the `Config` from all but the parameters named in `others`, and log what was ignored or assumed."""
        try:
            if not any(name.endswith(".position") for name in self.given):
                raise ConfigError(
                    f"No parameter file gives {self.get_fully_qualified_name()} its accelerometers' positions. Pass "
                    f"one with --params-file, and key it '/**'. {DRAFT_A_FILE}"
                )
            config = config_from_parameters({name: value for name, value in self.given.items() if name not in others})
            self.notes += config.notes
        finally:
            for note in self.notes:
                self.get_logger().warning(note)
        return config

    def declare_config(self, config: Config) -> None:
        """Declare all of `config`, so that `ros2 param` shows the values in use."""
        for key in BLOCKS:
            names = [sensor.name for sensor in getattr(config, key)]
            self._declare(key, names or None, f"The names of the {key}' blocks", live=False)
            for sensor in getattr(config, key):
                self.declare_fields(sensor, f"{sensor.name}.")
        self.declare_fields(config)

    def declare_fields(self, instance: Any, prefix: str = "") -> None:
        """Declare the parameters of one checked dataclass, with its values."""
        for parameter in declared(type(instance)):
            description = parameter.description + (f" ({parameter.unit})" if parameter.unit else "")
            name = prefix + parameter.name
            self._declare(name, getattr(instance, parameter.name), description, name in self._LIVE)

    def _declare(self, name: str, value: Any, description: str, live: bool) -> None:
        # `ros2 param dump` would write an unset parameter as null, which no parameter file may hold.
        if value is not None and not self.has_parameter(name) and not self.get_parameters_by_prefix(name):
            # Dynamic typing lets `k1 3` stand for `k1 3.0`.
            descriptor = ParameterDescriptor(description=description, read_only=not live, dynamic_typing=True)
            value = list(value) if isinstance(value, tuple) else value
            self.declare_parameter(name, value, descriptor, ignore_override=True)

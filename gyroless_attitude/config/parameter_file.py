"""Reading and writing the ROS parameter file that drives the node and the command alike."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.errors import ConfigError, InputError
from ..base.output import staged_output
from ..base.text import listing, printable
from .parameters import BLOCKS, Config, config_from_parameters, declared, parameters_from_config
from .ros_yaml import PARAMETERS_KEY, format_value, read_blocks

OBSERVER_NODE, SIM_NODE = "observer_node", "sim_node"


def load_config(path: str | os.PathLike[str] | None = None, *, namespace: str | None = None) -> Config:
    """The parameters that `observer_node` would take from a ROS parameter file, or `Config()` for None.

    `namespace` chooses the vehicle in a file with blocks for several. What was ignored is told in `Config.notes`.
    Raises ConfigError if the file or a value cannot be used.
    """
    if path is None:
        return Config()
    parameters, notes = node_parameters(Path(path), OBSERVER_NODE, namespace)
    if parameters is None:
        problem = f"{path} has no parameters for {OBSERVER_NODE}. Put them under '/**:' and '{PARAMETERS_KEY}:'."
        raise ConfigError(" ".join([problem, *notes[:3]]))
    try:
        config = config_from_parameters(parameters)
    except ConfigError as error:
        raise ConfigError(" ".join([f"{path}: {error}", *notes[:3]])) from None
    return replace(config, notes=(*notes, *config.notes))


def node_parameters(path: Path, node: str, namespace: str | None = None) -> tuple[dict[str, Any] | None, list[str]]:
    """The dotted parameters that a file gives to a node (None if no block applies to it), and notes for the user."""
    try:
        blocks, notes = read_blocks(path)
    except InputError as error:
        raise ConfigError(str(error)) from None
    keys = [key for key in blocks if key.rpartition("/")[2] in (node, "*", "**")]
    if namespace is None:
        namespace = _only_namespace(path, keys)
    full_name = "/".join(["", *filter(None, namespace.split("/")), node])
    applying = [key for key in keys if _matches(key, full_name)]
    for key in [key for key in blocks if key not in applying][:20]:
        if key.rpartition("/")[2] not in (OBSERVER_NODE, SIM_NODE) or (key in keys and not applying):
            notes.append(
                f"The block '{key[:120]}' in {path} is for another node than {full_name} and was ignored. "
                "The key '/**' suits any name and namespace."
            )
    if not applying:
        return None, notes
    return {name: value for key in applying for name, value in blocks[key].items()}, notes


def _only_namespace(path: Path, keys: list[str]) -> str:
    """The namespace that the keys speak of, for a caller with no running node to ask."""
    namespaces = [key.rpartition("/")[0] for key in keys if key != "/**"]
    named = sorted({namespace for namespace in namespaces if "*" not in namespace})
    if len(named) > 1:
        raise ConfigError(
            f"{path} has parameters for several namespaces: {listing([name or '/' for name in named])}. "
            "Choose one with --namespace."
        )
    # Failing that, a pattern stands for a namespace that it matches.
    return named[0] if named else max(namespaces, key=lambda pattern: len(pattern.replace("/**", "")), default="")


def _matches(key: str, full_name: str) -> bool:
    """Whether a node key covers a node: `*` stands for one part of its name, and `**` for any number."""
    parts = full_name.split("/")
    reached = {0}
    for token in key.split("/"):
        if token == "**":
            reached = set(range(min(reached, default=len(parts) + 1), len(parts) + 1))
        else:
            reached = {index + 1 for index in reached if index < len(parts) and token in ("*", parts[index])}
    return len(parts) in reached


def save_config(config: Config, path: str | os.PathLike[str], *, comment: str = "", overwrite: bool = False) -> None:
    """Write a complete parameter file that the node loads as it is, with `comment` at its top."""
    header = [f"# {printable(line)}".rstrip() for line in comment.splitlines()]
    with staged_output(path, overwrite=overwrite) as temporary:
        temporary.write_text("\n".join([*header, "/**:", f"  {PARAMETERS_KEY}:", *_lines(config), ""]), "utf-8")


def _lines(config: Config) -> Iterator[str]:
    values = parameters_from_config(config)
    for key in filter(lambda key: getattr(config, key), BLOCKS):
        yield f"    {key}: {format_value(values[key])}"
        for name in values[key]:
            yield f"    {format_value(name)}:"
            yield from _block(BLOCKS[key], values.pop(name), "      ", explain=name == values[key][0])
        yield ""
    yield from _block(Config, values, "    ", explain=True)


def _block(kind: type, values: dict[str, Any], indent: str, explain: bool) -> Iterator[str]:
    for parameter in sorted(declared(kind), key=lambda parameter: parameter.name != "position"):
        if parameter.name in values:
            line = f"{indent}{parameter.name}: {format_value(values[parameter.name])}"
            remark = parameter.description.replace("`", "") + (f" ({parameter.unit})" if parameter.unit else "")
            yield f"{line:<44}  # {remark}" if explain else line

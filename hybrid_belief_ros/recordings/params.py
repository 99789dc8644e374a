"""ROS parameter files, read and written without ROS."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from ..core.config import Config, is_ros_parameter
from ..core.errors import HybridBeliefError
from ..files.text import parse_yaml, read_yaml_text

_SECTION = "ros__parameters"
_OUR_NODES = ("*", "**", "belief_node", "hypothesis_manager")


def load_config(path: Path | None, settings: Sequence[str] = ()) -> Config:
    """From a parameter file, and then from `NAME=VALUE` settings whose values are YAML."""
    values = {} if path is None else _read(path)
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise HybridBeliefError(f"--set takes NAME=VALUE, not {setting!r}")
        values[name.strip()] = parse_yaml(text, f"--set {name}") if text.strip() else ""
    return Config.from_parameters(values)


def write_params(path: Path, config: Config) -> None:
    """ROS cannot read an empty list, so those are left out."""
    values = config.to_parameters().items()
    lines = [f"    {name}: {_spelling(value)}" for name, value in values if value != []]
    path.write_text("\n".join(["/**:", f"  {_SECTION}:", *lines, ""]), encoding="utf-8")


def _spelling(value: Any) -> str:
    """ROS and PyYAML differ on which bare words are numbers or flags, so all text is quoted."""
    if isinstance(value, list):
        return f"[{', '.join(map(_spelling, value))}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return yaml.safe_dump(value).splitlines()[0]


def _read(path: Path) -> dict[str, Any]:
    document = parse_yaml(read_yaml_text(path), str(path))
    sections = list(_sections(document, "")) if isinstance(document, dict) else []
    ours = [(node, body) for node, body in sections if node.rpartition("/")[2] in _OUR_NODES]
    if not ours:
        raise HybridBeliefError(f"{path}: no `{_SECTION}` under `/**` or `belief_node`")
    values = {name: value for _, body in ours for name, value in _flatten(body, "")}
    values = {name: value for name, value in values.items() if not is_ros_parameter(name)}
    try:
        Config.from_parameters(values)
    except HybridBeliefError as error:
        raise HybridBeliefError(f"{path}: {error}") from None
    return values


def _sections(tree: dict[str, Any], node: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in tree.items():
        if key == _SECTION:
            yield node, value if isinstance(value, dict) else {}
        elif isinstance(value, dict):
            yield from _sections(value, f"{node}/{key}")


def _flatten(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value

"""ROS parameter files. The nodes read them here too, so that a file has one meaning.

Sections match as in rclpy, and a later value wins. Unlike in rcl, text stays as it is written,
and aliases and lists of mixed types are read.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..core.config import PARAMETERS, Config, is_ros_parameter
from ..core.errors import HybridBeliefError
from ..files.text import parse_yaml, read_yaml_text

PACKAGE = "hybrid_belief_ros"
NODES = BELIEF_NODE, MANAGER = "belief_node", "hypothesis_manager"
MASKS = "nav2_masks"
_SECTION = "ros__parameters"
_OF_THE_MANAGER = {f"hypotheses.{each}" for each in ("max", "policy", "fixed", "target", "cap")}
_DEFAULT = Config()


class _Section(NamedTuple):
    """The parameters under one node name in a file."""

    namespace: str
    """The node's namespace, which may have wildcards. The root namespace is the empty string."""
    node: str
    values: dict[str, Any]

    def holds_in(self, namespace: str) -> bool:
        return bool(re.fullmatch(self.namespace.replace("/*", r"(/\w+)"), namespace))


class ParameterFile:
    """A parsed parameter file. `aliases` maps the name of a renamed node to its usual name."""

    def __init__(self, path: Path, aliases: Mapping[str, str] | None = None) -> None:
        self._path, self._sections = path, list[_Section]()
        document = parse_yaml(read_yaml_text(path), str(path))
        for name, body in _sections(document, "") if isinstance(document, dict) else ():
            namespace, _, node = re.sub(r"/\*\*$", "/**/*", name).rpartition("/")
            if (node := (aliases or {}).get(node, node)) in ("*", *NODES):
                if not re.fullmatch(r"(/(\w+|\*\*?))*", namespace):
                    raise HybridBeliefError(f"{path}: {name!r} is not the name of a node")
                self._sections.append(_Section(namespace, node, dict(_flatten(body, ""))))
        self._named = [each for each in self._sections if each.namespace != "/**"]
        self._namespaces = sorted({o.namespace.removesuffix("/**") or "/" for o in self._named})

    def only_namespace(self) -> str:
        """The file's one namespace, for a command that has none of its own. Raises if several."""
        if not self._sections:
            raise HybridBeliefError(self.warning("/"))
        plain = [each for each in self._namespaces if "*" not in each] or self._namespaces
        if len(plain) > 1:
            raise HybridBeliefError(
                f"{self._path}: has sections for {' and '.join(plain)}; choose with --namespace"
            )
        return re.sub(r"\*+", "any", plain[0]) if plain else "/"

    def values(self, namespace: str) -> dict[str, Any]:
        """The parameters that apply in a namespace.

        Both nodes read both nodes' sections. Where those differ, the section of the node that uses
        the parameter wins.
        """
        sections = self._holding(namespace)
        if self._sections and not sections:
            raise HybridBeliefError(self.warning(namespace))
        values, claimed = dict[str, Any](), set[str]()
        for section in sections:
            for name, value in section.values.items():
                user = MANAGER if name in _OF_THE_MANAGER else BELIEF_NODE
                if section.node in ("*", user) or name not in claimed:
                    values[name] = value
                if section.node == user:
                    claimed.add(name)
        try:
            config_from(values)
        except HybridBeliefError as error:
            raise HybridBeliefError(f"{self._path}: {error}") from None
        return values

    def warning(self, namespace: str) -> str:
        """Why the file may not do what was meant, if there is a reason."""
        if not self._sections:
            return f"{self._path}: no `{_SECTION}` under `/**` or `belief_node`"
        if not self._named or any(each in self._named for each in self._holding(namespace)):
            return ""
        others = " and ".join(self._namespaces)
        return f"{self._path}: its sections for {others} do not hold in the namespace {namespace}"

    def _holding(self, namespace: str) -> list[_Section]:
        """The sections that apply in a namespace. A file that names no namespace applies in any."""
        namespace = "" if self._namespaces == ["/"] else f"/{namespace.strip('/')}".rstrip("/")
        return [each for each in self._sections if each.holds_in(namespace)]


def read_config(path: str | PathLike[str], namespace: str | None = None) -> Config:
    """Reads a ROS parameter file, such as `hybrid-belief configure` writes.

    `namespace` chooses the robot, if the file has sections for several. Raises `HybridBeliefError`
    if the file cannot be read, or if a parameter is unknown or has an invalid value.
    """
    return load_config(Path(path), namespace=namespace)


def load_config(
    path: Path | None, settings: Sequence[str] = (), namespace: str | None = None
) -> Config:
    """From a parameter file, and then from `NAME=VALUE` settings whose values are YAML."""
    values = {}
    if path is not None:
        file = ParameterFile(path)
        values = file.values(namespace or file.only_namespace())
    return config_from(values | parse_settings(settings))


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    values = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not equals:
            raise HybridBeliefError(f"--set takes NAME=VALUE, not {setting!r}")
        values[name.strip()] = parse_value(name, text)
    return values


def parse_value(name: str, text: str) -> Any:
    return parse_yaml(text, f"parameter {name}") if text.strip() else ""


def config_from(values: Mapping[str, Any]) -> Config:
    return Config.from_parameters(
        {name: _as_in_rcl(name, v) for name, v in values.items() if not is_ros_parameter(name)}
    )


def write_params(path: Path, config: Config) -> None:
    """Writes a configuration as a parameter file, without empty lists, which ROS cannot read."""
    values = config.to_parameters().items()
    path.write_text(params_text([setting(n, v) for n, v in values if v != []]), encoding="utf-8")


def params_text(lines: Sequence[str]) -> str:
    return "\n".join(["/**:", f"  {_SECTION}:", *(f"    {o}".rstrip() for o in lines), ""])


def setting(name: str, value: Any) -> str:
    key = name if re.fullmatch(r"[\w./]+", name) else _spelling(name)
    return f"{key}: {_spelling(value)}"


def _spelling(value: Any) -> str:
    """ROS and PyYAML differ on which bare words are numbers or flags, so all text is quoted."""
    if isinstance(value, list):
        return f"[{', '.join(map(_spelling, value))}]"
    if isinstance(value, str):
        return "".join(
            c if c.isprintable() else f"\\U{ord(c):08x}"
            for c in json.dumps(value, ensure_ascii=False)
        )
    return yaml.safe_dump(value).splitlines()[0]


def _as_in_rcl(name: str, value: Any) -> Any:
    """Where a number is wanted, rcl reads 010 as octal and 0x10 as hexadecimal."""
    if name in PARAMETERS and type(getattr(_DEFAULT, PARAMETERS[name].attribute)) in (int, float):
        for base, digits in (8, "0[0-7]+"), (16, "0[xX][0-9a-fA-F]+"):
            if isinstance(value, str) and re.fullmatch(digits, value):
                return int(value, base)
    return value


def _sections(tree: dict[str, Any], node: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in tree.items():
        if key == _SECTION:
            yield node, value if isinstance(value, dict) else {}
        elif isinstance(value, dict):
            yield from _sections(value, f"{node}/{key.strip('/')}")


def _flatten(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value

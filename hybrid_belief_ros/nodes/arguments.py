"""A node's command line. Its parameters are taken out, to be read as `replay` reads them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..recordings.params import NODES, ParameterFile, config_from, parse_value

_OF_RCL = "use_sim_time", "start_type_description_service"


class Arguments:
    """Splits a command line into the node's own words, its parameters, and what goes to rcl."""

    def __init__(self, name: str, words: Sequence[str]) -> None:
        self.own: list[str] = []
        """What is outside `--ros-args`."""
        self.for_rcl = ["--ros-args"]
        self.warnings: list[str] = []
        self._name, self._sources = name, list[tuple[str, str]]()
        remaining, is_ros = iter(words), False
        for word in remaining:
            if word == "--ros-args" or (is_ros and word == "--"):
                is_ros = word == "--ros-args"
            elif is_ros and word in ("--params-file", "-p", "--param"):
                self._sources.append((word, next(remaining, "")))
            else:
                (self.for_rcl if is_ros else self.own).append(word)

    def read(self) -> Config:
        """A later file or `-p` wins. The parameters that are ROS's own go on to `for_rcl`."""
        name = self._remapped("__node|__name") or self._name
        namespace = self._remapped("__ns") or "/"
        values = dict[str, Any]()
        aliases = {name: self._name if self._name in NODES else "*"}
        for option, word in self._sources:
            if option == "--params-file":
                file = ParameterFile(Path(word), aliases)
                values |= file.values(namespace)
                self.warnings += filter(None, [file.warning(namespace)])
            elif not (rule := re.fullmatch(r"(?:(\w+):)?([^:]+):=(.*)", word, re.S)):
                raise HybridBeliefError(f"{option} takes NAME:=VALUE, not {word!r}")
            elif rule[1] in (None, name):
                values[rule[2]] = parse_value(rule[2], rule[3])
        for each in values.keys() & _OF_RCL:
            self.for_rcl += ["-p", f"{each}:={values[each]}"]
        return config_from(values)

    def _remapped(self, what: str) -> str | None:
        rules = (re.fullmatch(rf"(?:{self._name}:)?(?:{what}):=(.*)", o) for o in self.for_rcl)
        return next((each[1] for each in rules if each), None)

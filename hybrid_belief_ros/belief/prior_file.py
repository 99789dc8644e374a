"""Prior files. docs/priors.md describes the format."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import limits
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError, suggestion
from ..core.parsers import integer, number
from ..core.spelling import spelt_as
from ..files.text import parse_yaml, read_yaml_text
from .logmath import log
from .priors import Independent, Neighbours, Pairwise, Prior, Scenes, Table

_WEIGHT = number(least=0.0)
_KEYS = {
    "independent": ("classes", "objects"),
    "table": ("objects", "weights"),
    "scenes": ("scenes",),
    "pairwise": ("classes", "objects", "pairs", "neighbours"),
}


class PriorFile:
    """A parsed prior file.

    Its structure is checked at once. Its class names are checked later, when the classes are known.
    """

    def __init__(self, text: str, source: str = "prior") -> None:
        self.text, self._source = text, source
        self._document = parse_yaml(text, source) if text else {"kind": "independent"}
        self.for_classes(None)

    @staticmethod
    def load(path: str) -> "PriorFile":
        if not path:
            return PriorFile("")
        return PriorFile(read_yaml_text(Path(path).expanduser()) or " ", path)

    def for_classes(self, classes: Sequence[str] | None) -> Prior:
        try:
            return _Reader(classes).prior(self._document)
        except HybridBeliefError as error:
            raise HybridBeliefError(f"{self._source}: {error}") from None


def _mapping(value: Any, where: str, keys: Sequence[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise HybridBeliefError(f"{where} must be a mapping")
    for key in (key for key in value if keys is not None and key not in keys):
        hint = suggestion(key, keys or ()) or f"; expected {', '.join(keys or ())}"
        raise HybridBeliefError(f"{where} has the unknown key {key!r}{hint}")
    return value


def _names(value: Any, where: str) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(each, str) and each for each in value):
        raise HybridBeliefError(f"{where} must be a list of names")
    if len(set(value)) != len(value):
        raise HybridBeliefError(f"{where} names an object twice")
    return value


class _Reader:
    """Builds a `Prior` from a parsed YAML document.

    Without `classes` it only checks the document's structure, and the prior that it returns must
    not be used.
    """

    def __init__(self, classes: Sequence[str] | None) -> None:
        self._known = classes is not None
        self._index = {name: c for c, name in enumerate(classes or ("",))}
        self._size = len(self._index)
        self._tables: dict[int, Floats] = {}

    def prior(self, document: Any) -> Prior:
        kind = _mapping(document, "the prior").get("kind")
        if not isinstance(kind, str) or kind not in _KEYS:
            raise HybridBeliefError(f"kind must be one of {', '.join(_KEYS)}, not {kind!r}")
        _mapping(document, "the prior", ("kind", *_KEYS[kind]))
        return getattr(self, f"_{kind}")(document)

    def _independent(self, document: dict[str, Any], where: str = "") -> Independent:
        named = _mapping(document.get("objects", {}), f"{where}objects")
        return Independent(
            self._weights(document.get("classes", {}), f"{where}classes"),
            {name: self._weights(each, f"{where}objects.{name}") for name, each in named.items()},
        )

    def _scenes(self, document: dict[str, Any]) -> Scenes:
        scenes = _mapping(document.get("scenes"), "scenes")
        if not 0 < len(scenes) <= limits.SCENES:
            raise HybridBeliefError(f"there must be 1 to {limits.SCENES} scenes, not {len(scenes)}")
        weights, priors = [], []
        for name, scene in scenes.items():
            _mapping(scene, f"scenes.{name}", ("weight", "classes", "objects"))
            weights.append(_WEIGHT.read(scene.get("weight", 1), f"scenes.{name}.weight"))
            priors.append(self._independent(scene, f"scenes.{name}."))
        return Scenes(self._logs(np.array(weights), "the scenes' weights"), priors)

    def _table(self, document: dict[str, Any]) -> Table:
        objects = _names(document.get("objects"), "objects")
        weights = document.get("weights")
        size = self._size if self._known or not isinstance(weights, list) else len(weights)
        if (
            not 0 < len(objects) <= limits.TABLE_OBJECTS
            or size ** len(objects) > limits.TABLE_ENTRIES
        ):
            raise HybridBeliefError(
                f"a table over {len(objects)} objects and {size} classes is outside the limit "
                f"of 1 to {limits.TABLE_ENTRIES} entries; use a pairwise or a scenes prior"
            )
        return Table(
            objects, self._logs(self._array(weights, len(objects), size, "weights"), "weights")
        )

    def _pairwise(self, document: dict[str, Any]) -> Pairwise:
        pairs, neighbours = [], None
        if not isinstance(listed := document.get("pairs", []), list):
            raise HybridBeliefError("pairs must be a list")
        for i, pair in enumerate(listed):
            _mapping(pair, f"pairs[{i}]", ("objects", "weights"))
            if len(names := _names(pair.get("objects"), f"pairs[{i}].objects")) != 2:
                raise HybridBeliefError(f"pairs[{i}].objects must name two objects")
            pairs.append(
                (names[0], names[1], self._pair(pair.get("weights"), f"pairs[{i}].weights"))
            )
        if "neighbours" in document:
            given = _mapping(document["neighbours"], "neighbours", ("radius", "most", "weights"))
            table = self._pair(given.get("weights"), "neighbours.weights", symmetric=True)
            if np.isneginf(table).any():
                raise HybridBeliefError(
                    "neighbours.weights must be above zero: any two classes can meet"
                )
            radius = number(above=0.0).read(given.get("radius"), "neighbours.radius")
            most = integer(1, 16).read(given.get("most", 3), "neighbours.most")
            neighbours = Neighbours(radius, most, table)
        return Pairwise(self._independent(document), pairs, neighbours)

    def _weights(self, value: Any, where: str) -> Floats:
        """A class that is not listed has the weight 1."""
        weights = np.ones(self._size)
        for name, weight in _mapping(value, where).items():
            weights[self._class(name, where)] = _WEIGHT.read(weight, f"{where}.{name}")
        return self._logs(weights, where) if self._known else weights

    def _pair(self, value: Any, where: str, symmetric: bool = False) -> Floats:
        if not symmetric and id(value) in self._tables:
            return self._tables[id(value)]
        table = np.full((self._size, self._size), math.nan)
        for first, row in _mapping(value, where).items():
            for second, weight in _mapping(row, f"{where}.{first}").items():
                place = self._class(first, where), self._class(second, where)
                table[place] = _WEIGHT.read(weight, f"{where}.{first}.{second}")
        if symmetric:
            for a, b in np.argwhere(np.abs(table - table.T) > 0)[:1]:
                first, second = (list(self._index)[c] for c in (a, b))
                raise HybridBeliefError(
                    f"{where} gives {first} beside {second} two different weights"
                )
            table = np.fmax(table, table.T)
        table = np.nan_to_num(table, nan=1.0)
        return self._tables.setdefault(
            id(value) + symmetric, self._logs(table, where) if self._known else table
        )

    def _array(self, value: Any, axes: int, size: int, where: str) -> Floats:
        level = [value]
        for _ in range(axes):
            if not all(isinstance(each, list) and len(each) == size for each in level):
                raise HybridBeliefError(
                    f"{where} must have {axes} axes of length {size}: one for each object, by class"
                )
            level = [item for each in level for item in each]
        return np.array([_WEIGHT.read(each, f"each of {where}") for each in level]).reshape(
            [size] * axes
        )

    def _class(self, name: str, where: str) -> int:
        name = spelt_as(name, self._index)
        if self._known and name not in self._index:
            raise HybridBeliefError(
                f"{where} has the unknown class {name!r}{suggestion(name, self._index)}"
            )
        return self._index.get(name, 0)

    def _logs(self, weights: Floats, where: str) -> Floats:
        if not weights.any():
            raise HybridBeliefError(f"all of {where} are zero")
        return log(weights)

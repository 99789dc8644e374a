"""Checks that turn a value from YAML, ROS or Python into the type that a setting needs."""

import math
import reprlib
import sys
from collections.abc import Callable
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .errors import HybridBeliefError, require

# YAML's spellings of null. `ros2 param dump` writes an empty list as null.
_NULLS = "", "~", "null"


class Parser(NamedTuple):
    """Reads one kind of parameter value, and says what it expects."""

    parse: Callable[[Any], Any]
    """Raises ValueError for a value that does not fit."""
    expects: str

    def read(self, value: Any, what: str) -> Any:
        """Parses a value, or raises a HybridBeliefError that says what `what` must be."""
        try:
            return self.parse(value)
        except ValueError:
            given = "but is missing" if value is None else f"not {reprlib.repr(value)}"
            raise HybridBeliefError(f"{what} must be {self.expects}, {given}") from None


def to_float(value: Any) -> float:
    """A number, or its spelling in Python or YAML."""
    require(isinstance(value, (str, int, float, np.number)) and not isinstance(value, bool))
    return float(value.lower().replace(".inf", "inf") if isinstance(value, str) else value)


def _to_list(value: Any) -> list[Any]:
    require(hasattr(value, "__len__") and not isinstance(value, (str, bytes, dict)))
    return list(value)


def number(
    above: float = -math.inf, least: float = -math.inf, most: float = sys.float_info.max
) -> Parser:
    def parse(value: Any) -> float:
        result = to_float(value)
        require(result > above and least <= result <= most)
        return result

    limits = {"above": above, "of at least": least, "at most": most}
    words = [f"{word} {limit:g}" for word, limit in limits.items() if abs(limit) < 1e300]
    return Parser(parse, f"a number {' and '.join(words)}".strip())


def integer(least: int, most: int) -> Parser:
    def parse(value: Any) -> int:
        require(to_float(value).is_integer())
        result = int(value) if str(value).isdigit() else int(to_float(value))
        require(least <= result <= most)
        return result

    limit = f"from {least} to {most}" if most < 2**31 else f"of at least {least}"
    return Parser(parse, f"a whole number {limit}")


def flag() -> Parser:
    def parse(value: Any) -> bool:
        word = str(value).lower()
        require(word in ("true", "yes", "y", "on", "false", "no", "n", "off"))
        return word in ("true", "yes", "y", "on")

    return Parser(parse, "true or false")


def choice(*options: str) -> Parser:
    def parse(value: Any) -> str:
        require(value in options)
        return str(value)

    return Parser(parse, " or ".join(f"`{option}`" for option in options))


def text(required: bool = False) -> Parser:
    def parse(value: Any) -> str:
        require(isinstance(value, (str, PathLike)) and (bool(value) or not required))
        return str(value)

    return Parser(parse, "text")


def names() -> Parser:
    def parse(value: Any) -> tuple[str, ...]:
        is_null = value is None or (isinstance(value, str) and value in _NULLS)
        items = [] if is_null else _to_list(value)
        require(all(type(item) is int or (isinstance(item, str) and item) for item in items))
        result = tuple(str(item) for item in items)
        require(len(set(result)) == len(result))
        return result

    return Parser(parse, "a list of distinct strings")


def one_or_more() -> Parser:
    def parse(value: Any) -> str | tuple[str, ...]:
        result = (text(required=True) if isinstance(value, str) else names()).parse(value)
        require(result)
        return result

    return Parser(parse, "text, or a list of it")


def text_or_list() -> Parser:
    """Accepts text, or a list of text in which an item may repeat or be empty."""

    def parse(value: Any) -> str | tuple[str, ...]:
        if isinstance(value, (str, PathLike)):
            return str(value)
        require(all(isinstance(item, str) for item in _to_list(value)))
        return tuple(value)

    return Parser(parse, "text, or a list of it")


def triple(each: Parser) -> Parser:
    def parse(value: Any) -> tuple[float, ...]:
        items = _to_list(value)
        require(len(items) == 3)
        return tuple(each.parse(item) for item in items)

    return Parser(parse, f"a list of three, each {each.expects}")

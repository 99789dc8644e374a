"""What association believes of an object, beside its place and its class."""

from collections.abc import Mapping
from typing import NamedTuple

from ..geometry.snapshot import Displacement


class ObjectStatus(NamedTuple):
    """Whether an object is real, is distinct and moves. The defaults are for known ids."""

    real: float = 1.0
    """The probability that something is there."""
    distinct: float = 1.0
    """The probability that it is not another object, seen again."""
    others: Mapping[str, float] = {}
    """The probability of being each other object, by id."""
    lately: float = 0.0
    """The detector's confidence, if it was sighted just now."""
    moving: float = 0.0
    velocity: tuple[float, float] = (0.0, 0.0)
    displacement: Displacement | None = None
    """Of a mover, since it was last seen."""

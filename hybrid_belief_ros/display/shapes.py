"""The fields of visualization_msgs/Marker, for the few kinds of marker that are drawn."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..messages import style
from ..messages.fields import Fields

LINES, DOTS, _TEXT = 5, 7, 9
_CHARACTER = 0.5  # The width of an average character of rviz2's font, for a height of 1.


@cache
def colour(code: str, alpha: float = 1.0) -> Fields:
    red, green, blue = (value / 255 for value in bytes.fromhex(code[1:]))
    return {"r": red, "g": green, "b": blue, "a": alpha}


@dataclass
class Batch:
    """Many lines or dots in one marker, which rviz2 draws far faster than a marker each."""

    kind: int
    size: float
    points: list[Fields] = field(default_factory=list)
    colours: list[Fields] = field(default_factory=list)

    def add(self, points: Floats, code: str, alpha: float = 1.0, height: Any = 0.0) -> None:
        """Lines take their points in pairs."""
        placed = np.column_stack([points, np.broadcast_to(height, len(points))])
        self.points += [{"x": x, "y": y, "z": z} for x, y, z in placed.tolist()]
        self.colours += [colour(code, round(alpha, 1))] * len(points)

    def add_strip(self, points: Floats, code: str, alpha: float = 1.0, height: float = 0.0) -> None:
        self.add(points.repeat(2, axis=0)[1:-1], code, alpha, height)

    def add_bar(
        self, left: Floats, length: float, parts: Sequence[tuple[float, str]], height: float
    ) -> None:
        for start, end, code in style.stacked(parts):
            self.add(left + np.outer([start, end], [length, 0]), code, height=height)

    def fields(self) -> Fields:
        size = self.size if self.kind == DOTS else 0.0
        scale = {"x": self.size, "y": size, "z": size}
        return {"type": self.kind, "scale": scale, "points": self.points, "colors": self.colours}


def text(words: str, centre: Floats, height: float, size: float, code: str = style.INK) -> Fields:
    where = {"position": {"x": centre[0], "y": centre[1], "z": height}, "orientation": {"w": 1.0}}
    # rviz2 takes x for the width of a space, and by default spreads the words a metre apart.
    scale = {"x": _CHARACTER * size, "z": size}
    content = {"text": _in_ascii(words), "color": colour(code)}
    return {"type": _TEXT, "pose": where, "scale": scale} | content


def text_width(words: str, size: float) -> float:
    return _CHARACTER * size * len(words)


def circle(centre: Floats, radius: float) -> Floats:
    angles = np.linspace(0, 2 * np.pi, 17)
    return centre[:2] + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _in_ascii(words: str) -> str:
    """The font of rviz2 has no other characters. The panel spells names in full."""
    plain = (c for c in unicodedata.normalize("NFKD", words) if not unicodedata.combining(c))
    return "".join(plain).encode("ascii", "replace").decode()

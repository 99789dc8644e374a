"""The one list of objects. Stages keep their own data by id, and lay arrays out in this order."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .inputs import Frame


class Assigned(NamedTuple):
    """A frame whose ids are those of the map's objects."""

    frame: Frame
    sources: Mapping[str, int]
    """By object. The stages label each measurement so, and can then take a source back."""


class ObjectList:
    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        self.index: dict[str, int] = {}

    def add(self, ids: Iterable[str]) -> None:
        for name in ids:
            self.index.setdefault(name, len(self.index))
        if len(self.index) > len(self.ids):
            self.ids = tuple(self.index)

    def remove(self, name: str) -> None:
        self.ids = tuple(each for each in self.ids if each != name)
        self.index = {each: n for n, each in enumerate(self.ids)}

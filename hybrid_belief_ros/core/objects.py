"""The one list of objects. Stages keep their own data by id, and lay arrays out in this order."""

from collections.abc import Iterable


class ObjectList:
    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        self.index: dict[str, int] = {}

    def add(self, ids: Iterable[str]) -> None:
        for name in ids:
            self.index.setdefault(name, len(self.index))
        if len(self.index) > len(self.ids):
            self.ids = tuple(self.index)

"""Which objects are of a class that moves."""

from collections.abc import Iterable

from ..inputs import Classification

_SHARE = 0.3  # Well under a half: losing an anchor costs less than trusting one that walks away.


class Mobility:
    def __init__(self, moving_classes: Iterable[str]) -> None:
        self._classes = tuple(moving_classes)
        self.votes: dict[str, float] = {}
        """Above zero if, on average, the moving classes got more than their share of the scores."""

    def add(self, outputs: Iterable[Classification]) -> None:
        for each in outputs if self._classes else ():
            moving = sum(each.scores.get(name, 0.0) for name in self._classes)
            vote = moving / sum(each.scores.values()) - _SHARE
            self.votes[each.object_id] = self.votes.get(each.object_id, 0.0) + vote

    def moves(self, object_id: str) -> bool:
        return self.votes.get(object_id, 0.0) > 0

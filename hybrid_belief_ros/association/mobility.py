"""Which objects are of a class that moves."""

from collections import defaultdict
from collections.abc import Iterable

from ..core.inputs import Frame
from ..core.spelling import respelt

# An object moves if the moving classes get more than this share of its scores. It is well under a
# half, because losing a landmark costs less than trusting one that walks away.
_MOVING_SCORE_SHARE = 0.3


class Mobility:
    """Under known ids, an object moves if its scores favour a class in `objects.moving`."""

    def __init__(self, moving_classes: Iterable[str]) -> None:
        self._classes = tuple(moving_classes)
        self.votes: dict[str, float] = defaultdict(float)
        """By object. It is positive if the moving classes' mean share exceeds the threshold."""

    def update(self, frame: Frame) -> set[str]:
        """Returns those of the frame's objects that move."""
        for each in frame.classifications if self._classes else ():
            listed = respelt(self._classes, tuple(each.scores))
            moving = sum(each.scores.get(name, 0.0) for name in listed)
            self.votes[each.object_id] += moving / sum(each.scores.values()) - _MOVING_SCORE_SHARE
        return {each.object_id for each in frame.bearings if self.votes[each.object_id] > 0}

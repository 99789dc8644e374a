"""What a report remembers of a run."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ..core.arrays import Floats, Rows
from ..core.outputs import Associations, Belief, ObjectBelief
from ..messages import style
from .journey import Log

_MOST_MOMENTS = 160
_MOST_OBJECTS = 30_000  # In all moments together, so a large map has few moments.
_MOST_POINTS, _MOST_CLASSES = 40, 4  # Of one object's class belief over time.
_PERIOD = 0.3  # Seconds between those points, at first.


@dataclass(frozen=True, eq=False)
class Moment:
    """The whole map at one time. The path is `[reading, (stamp, x, y, yaw)]`."""

    belief: Belief
    objects: Sequence[ObjectBelief]
    path: Floats
    associations: Associations = field(default_factory=Associations)
    is_lost: bool = False


@dataclass(eq=False)
class ClassHistory:
    """One object's likeliest classes over time. The longer it is watched, the sparser they get."""

    points: list[tuple[float, list[tuple[int, float]]]] = field(default_factory=list)
    period: float = _PERIOD

    def is_due(self, stamp: float) -> bool:
        return not self.points or not 0 <= stamp - self.points[-1][0] < self.period

    def add(self, stamp: float, belief: ObjectBelief) -> None:
        self.points.append((stamp, style.likeliest(belief, _MOST_CLASSES)))
        if len(self.points) > _MOST_POINTS:
            self.points, self.period = self.points[::2], 2 * self.period


@dataclass(eq=False)
class History:
    """Every belief's headline figures, and the whole map at evenly spaced moments."""

    log: Log = field(default_factory=lambda: Log(ids_are_known=False))
    series: Rows = field(default_factory=lambda: Rows(6))
    """Stamp; the best hypothesis's lower, upper and naive probability; pruned lower and upper."""
    moments: list[Moment] = field(default_factory=list)
    classes: dict[str, ClassHistory] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What a reader must know of how the run went, such as that it began in a saved map."""
    _stride: int = 1
    _offered: int = 0
    _asked: float = -math.inf

    def start_afresh(self, note: str) -> None:
        """Forgets the history when the map is reset, since the report is of the last map alone."""
        fresh = History(Log(self.log.ids_are_known), notes=[*self.notes, note])
        vars(self).update(vars(fresh))

    def add_belief(self, belief: Belief) -> None:
        best = belief.hypotheses[0] if belief.hypotheses else None
        lower, upper = (best.probability_lower, best.probability_upper) if best else (0.0, 0.0)
        naive = (naive_probabilities(belief) or [0.0])[0]
        self.series.append(
            [belief.stamp, lower, upper, naive, belief.pruned_mass_lower, belief.pruned_mass_upper]
        )

    def offer_moment(self, make: Callable[[], Moment]) -> None:
        """Keeps ever fewer, so that a long run costs no more than a short one."""
        if self._offered % self._stride == 0:
            self.moments.append(make())
            objects = sum(len(each.objects) for each in self.moments)
            if len(self.moments) > _MOST_MOMENTS or objects > _MOST_OBJECTS:
                self.moments, self._stride = self.moments[::2], 2 * self._stride
        self._offered += 1

    def offer_objects(
        self,
        stamp: float,
        in_view: Callable[[], Iterable[str]],
        ask: Callable[[list[str]], Sequence[ObjectBelief]],
    ) -> None:
        """A class belief changes while its object is in view, so only those are asked for."""
        if 0 <= stamp - self._asked < _PERIOD:
            return
        self._asked = stamp
        due = [n for n in in_view() if n not in self.classes or self.classes[n].is_due(stamp)]
        for each in ask(due) if due else ():
            self.classes.setdefault(each.object_id, ClassHistory()).add(stamp, each)

    def finish(self, last: Moment) -> None:
        self.moments = [*(m for m in self.moments if m.belief.stamp < last.belief.stamp), last]
        self.add_belief(last.belief)  # Settling at the end of a run may have changed it.
        for each in last.objects:
            self.classes.setdefault(each.object_id, ClassHistory()).add(last.belief.stamp, each)


def naive_probabilities(belief: Belief) -> list[float]:
    """What naive pruning would claim: the retained hypotheses, renormalised."""
    total = sum(each.probability_lower for each in belief.hypotheses)
    return [each.probability_lower / total if total else 0.0 for each in belief.hypotheses]

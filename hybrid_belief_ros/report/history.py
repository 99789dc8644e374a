"""What a report remembers of a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ..core.arrays import Floats, Rows
from ..core.outputs import Associations, Belief, ObjectBelief

_MOST_MOMENTS = 160
_MOST_OBJECTS = 30_000  # In all moments together, so a large map has few moments.


@dataclass(frozen=True, eq=False)
class Moment:
    belief: Belief
    objects: Sequence[ObjectBelief]
    path: Floats
    associations: Associations = field(default_factory=Associations)


@dataclass(eq=False)
class History:
    """Every belief's headline figures, and the whole map at evenly spaced moments."""

    series: Rows = field(default_factory=lambda: Rows(6))
    """Stamp; the best hypothesis's lower, upper and naive probability; pruned lower and upper."""
    moments: list[Moment] = field(default_factory=list)
    _stride: int = 1
    _offered: int = 0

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

    def finish(self, last: Moment) -> None:
        self.moments = [*(m for m in self.moments if m.belief.stamp < last.belief.stamp), last]


def naive_probabilities(belief: Belief) -> list[float]:
    """What naive pruning would claim: the retained hypotheses, renormalised."""
    total = sum(each.probability_lower for each in belief.hypotheses)
    return [each.probability_lower / total if total else 0.0 for each in belief.hypotheses]

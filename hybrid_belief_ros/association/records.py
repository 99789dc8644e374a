"""What association remembers of each track and of each object."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats
from ..core.outputs import Candidate
from .existence import Existence
from .fix import Fix

Odds = tuple[float, float, float]
"""A probability, and its lower and upper bounds."""

SETTLED = 0.995
_ESTABLISHED, _ESTABLISHED_BY_RAYS, RECENT = 3, 5, 16  # Tracks.
_LEAST_PRESENCE = 0.02


@dataclass(eq=False)
class Track:
    """A span of sightings that one sensor took of one thing. It is a source of the map."""

    source: int
    sensor: str
    track_id: str
    owner: str
    """The object that holds its sightings."""
    start: float
    end: float
    existence: Existence
    """From its own sightings alone, for when it is taken out of its object."""
    scores: Floats | float = 0.0
    """Summed over its sightings."""
    rivals: set[int] = field(default_factory=set)
    """The tracks that were seen in one frame with it, and so are other objects."""
    candidates: dict[str, Odds] = field(default_factory=dict)
    """As they stood when it joined its owner. Empty for an object's first track."""
    misplaced: bool = False
    """Whether its sensor's mounting was a guess."""
    hint: int = -1
    """The last track that had the same id."""
    final: tuple[Candidate, ...] = ()
    """Its candidates for good, once its owner is forgotten."""
    fix: Fix | None = None
    is_confirmed: bool = False
    """Whether it was found beyond doubt to be of an object that was already established."""
    heard_at: int = 0
    """How many sightings its owner had when it was last retried."""


@dataclass(eq=False)
class Thing:
    """An object, or what may yet turn out to be another view of one."""

    name: str
    tracks: list[Track]
    existence: Existence
    candidates: dict[str, Odds] = field(default_factory=dict)
    """The objects that it may be, with itself for none of them. Empty until it is judged."""
    fix: Fix | None = None
    """None when new sightings have outdated it."""
    fixed_at: int = 0
    """How many sightings it had then."""
    is_ranged: bool = False
    shape: tuple[float, Floats, float] | None = None
    """Its height, its covariance given the path, and its log size, as of that fix."""

    can_wait: bool = False
    """Whether it is unjudged, but probably one of the mapped objects that stand there."""
    is_listed: bool = False
    """Whether it is placed, and likelier to be an object of its own than any other."""
    seen: float = -math.inf
    """When it last was, on a clock that is never set back."""
    moving: float = 0.0
    moves: bool = False
    """Whether it is out of the graph, for being likelier to move than not."""

    @property
    def distinct(self) -> float:
        return self.candidates.get(self.name, (1.0,))[0]

    @property
    def is_established(self) -> bool:
        """Whether it has been found in its place so often that it need seldom be judged."""
        is_still = self.is_listed and not self.moves
        enough = _ESTABLISHED if self.is_ranged else _ESTABLISHED_BY_RAYS
        return is_still and len(self.tracks) >= enough and self.distinct > SETTLED

    @property
    def is_familiar(self) -> bool:
        return self.can_wait or self.is_established

    @property
    def is_likeliest_itself(self) -> bool:
        return self.distinct >= max((odds[0] for odds in self.candidates.values()), default=2.0)

    @property
    def prior(self) -> float:
        """The more often it has been tracked, the less likely a neighbour is still unmapped."""
        return len(self.tracks) * max(self.existence.is_there, _LEAST_PRESENCE)

    def classes(self, count: int) -> Floats:
        """The mean of its recent scores."""
        scores = np.full(count, 1e-9) + sum(each.scores for each in self.tracks[-RECENT:])
        return scores / scores.sum()

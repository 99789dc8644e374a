"""What data association remembers of each track and of each object."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ..core.arrays import Floats
from ..core.outputs import Candidate
from ..tracking.existence import Existence
from .description import Description

Odds = tuple[float, float, float]
"""A probability, and its lower and upper bounds."""
CERTAIN = 1.0, 1.0, 1.0


@dataclass(eq=False)
class Track:
    """A span of sightings that one sensor took of one thing under one id.

    The graph and the class evidence label each sighting with its track's `source`. So giving a
    track to another object, which is all that any decision does, loses no measurement.
    """

    source: int
    sensor: str
    track_id: str
    owner: str
    """The object that holds its sightings."""
    start: float
    end: float
    existence: Existence
    """Its own sightings' evidence of existence, which it takes along if it is split off."""
    scores: Floats | float = 0.0
    """The class scores, summed over its sightings."""
    rivals: set[int] = field(default_factory=set)
    """The sources of tracks that were seen in one frame with it, and so are of other objects."""
    candidates: dict[str, Odds] = field(default_factory=dict)
    """The objects that it might have been when it joined its owner. A first track has none."""
    misplaced: bool = False
    """Whether its sensor's mounting was a guess."""
    hint: int = -1
    """The source of the last track that had the same id, or -1."""
    final: tuple[Candidate, ...] = ()
    """Its published candidates, frozen when its owner was forgotten."""
    is_visit: bool = True
    """Whether it starts a new visit. It does not if the robot stayed near since the last track."""
    left: tuple[str, int] = "", 0
    """The object that it was last split from, and how many sightings that had then."""


class Velocity(NamedTuple):
    """The velocity of a mover when it was last seen, in metres a second."""

    mean: Floats
    """In the odometry's axes."""
    variance: float
    usual_speed: float


@dataclass(eq=False)
class MapObject:
    """An object of the map, or what may yet turn out to be another view of one."""

    name: str
    number: int
    """Objects are numbered as they are made. When two are joined, the earlier one's id lives on."""
    tracks: list[Track]
    existence: Existence
    candidates: dict[str, Odds] = field(default_factory=dict)
    """The odds of being each other object, and under its own id, of being none of them.

    It is empty until the object has been through association.
    """
    pruned_upper: float = 0.0
    """An upper bound on the probability of the assignments that its group's search pruned."""
    is_listed: bool = False
    """Whether it is published: it moves, or is placed and likelier itself than any other object."""
    seen: float = -math.inf
    """The time of its last sighting, on a clock that is never set back."""
    confidence: float = 0.0
    """The probability that something was there, from that sighting's confidence alone."""
    moving: float = 0.0
    """The probability that it moves."""
    moves: bool = False
    """Whether it is out of the graph, for being likelier to move than not."""
    velocity: Velocity | None = None
    description: Description | None = None
    described_at: int = 0
    """How many sightings it had when `description` was made."""

    @property
    def distinct(self) -> float:
        """The probability that it is none of the other objects."""
        return self.candidates.get(self.name, CERTAIN)[0]

    @property
    def is_likeliest_itself(self) -> bool:
        return self.distinct >= max((odds[0] for odds in self.candidates.values()), default=2.0)

    @property
    def recency(self) -> tuple[float, float]:
        """Orders objects by their last sighting. Those of a loaded map have only its stamp."""
        if self.seen > -math.inf:
            return self.seen, 0.0
        return self.seen, max((each.end for each in self.tracks), default=-math.inf)

    @property
    def visits(self) -> int:
        return max(sum(each.is_visit for each in self.tracks), 1)

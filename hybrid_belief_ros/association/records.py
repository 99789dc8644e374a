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
    is_visit: bool = True
    """False if it only goes on with the last track under a new id."""
    left: tuple[str, int] = "", 0
    """The object that it was last split from, and how many sightings that had then."""


class Velocity(NamedTuple):
    """Of a mover when it was last seen."""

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
    """The objects that it may be, with itself for none of them. Empty until it is associated."""
    pruned_upper: float = 0.0
    """On the joint assignments of its group of tracks that the search left out."""
    is_listed: bool = False
    """Whether it is published: it moves, or is placed and likelier itself than any other object."""
    seen: float = -math.inf
    """When it last was, on a clock that is never set back."""
    confidence: float = 0.0
    """That something was there, from that sighting alone."""
    moving: float = 0.0
    """The probability."""
    moves: bool = False
    """Whether it is out of the graph, for being likelier to move than not."""
    velocity: Velocity | None = None
    description: Description | None = None
    described_at: int = 0
    """How many sightings it had then."""

    @property
    def distinct(self) -> float:
        """The probability that it is none of the other objects."""
        return self.candidates.get(self.name, CERTAIN)[0]

    @property
    def is_likeliest_itself(self) -> bool:
        return self.distinct >= max((odds[0] for odds in self.candidates.values()), default=2.0)

    @property
    def visits(self) -> int:
        return max(sum(each.is_visit for each in self.tracks), 1)

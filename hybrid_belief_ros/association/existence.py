"""The probability that an object is real, and that it is still there."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats

_SECTORS = 24
_HITS, _MISSES, _LATELY, _NEAREST, _FARTHEST = range(5)
_ONE_SIGHTING = -2.5  # Log odds, on top of the detector's confidence.
_PER_LOG_SIGHTING = 1.4
_GONE = 0.02  # The prior that a real object has been taken away since it was last seen.
_STEADINESS = 2.0  # How many looks a sector's past rate of detection is worth.


def _blank() -> Floats:
    sectors = np.zeros((5, _SECTORS))
    sectors[_NEAREST] = 1e9
    return sectors


@dataclass(eq=False)
class Dropouts:
    """How long the detector misses objects that are there after all. All objects share it."""

    count: float = 3.0
    nats: float = 4.5

    def add(self, nats: float) -> None:
        if nats:
            self.count, self.nats = self.count + 1, self.nats + nats

    def discount(self, nats: float) -> float:
        return nats / max(self.nats / self.count, 1.0)


@dataclass(eq=False)
class Existence:
    """A detector may find an object from some sides only, and walls may hide it from others.

    So a look that misses it counts only from a direction and a distance at which it has been seen.
    """

    dropouts: Dropouts
    sightings: int = 0
    confidence: float = 0.0
    """The sum of the detector's log odds."""
    sectors: Floats = field(default_factory=_blank)
    """By direction: looks that hit, earlier misses, misses since the last hit, and distances."""
    missed: float = 0.0
    """The surprise, in nats, of the misses since the last hit."""

    def add_sighting(self, log_odds: float) -> None:
        self.sightings += 1
        self.confidence += log_odds
        self._seen_again()

    def add_look(self, direction: float, distance: float, hit: bool) -> None:
        sector = self.sectors[:, int(direction / math.tau * _SECTORS % _SECTORS) % _SECTORS]
        if hit:
            sector[_HITS] += 1
            sector[_NEAREST] = min(sector[_NEAREST], distance)
            sector[_FARTHEST] = max(sector[_FARTHEST], distance)
        elif 0.7 * sector[_NEAREST] < distance < 1.1 * sector[_FARTHEST]:
            # Beta-binomial, for misses from one direction tend to share their cause.
            steady = _STEADINESS * sector[_HITS] / (sector[_HITS] + sector[_MISSES] + 0.5)
            self.missed -= math.log1p(-steady / (_STEADINESS + sector[_LATELY]))
            sector[_LATELY] += 1

    def absorb(self, other: "Existence", is_newer: bool) -> None:
        (self if is_newer else other)._seen_again()
        self.sightings += other.sightings
        self.confidence += other.confidence
        self.missed += other.missed
        mine, theirs = self.sectors, other.sectors
        mine[:_NEAREST] += theirs[:_NEAREST]
        mine[_NEAREST] = np.minimum(mine[_NEAREST], theirs[_NEAREST])
        mine[_FARTHEST] = np.maximum(mine[_FARTHEST], theirs[_FARTHEST])

    def subtract(self, other: "Existence") -> None:
        self.sightings -= other.sightings
        self.confidence -= other.confidence

    @property
    def mean_confidence(self) -> float:
        return 1 / (1 + math.exp(-self.confidence / max(self.sightings, 1)))

    @property
    def was_real(self) -> float:
        """Misses are explained by a ghost, or by a real object that has gone or been overlooked."""
        count = max(self.sightings, 1)
        log_odds = _ONE_SIGHTING + self.confidence / count + _PER_LOG_SIGHTING * math.log(count)
        return 1 / (1 + math.exp(-log_odds) / (self._overlooked() + _GONE))

    @property
    def is_there(self) -> float:
        overlooked = self._overlooked()
        return self.was_real * (overlooked / (overlooked + _GONE) if self.missed else 1.0)

    def _overlooked(self) -> float:
        return (1 - _GONE) * math.exp(-self.dropouts.discount(self.missed))

    def _seen_again(self) -> None:
        if self.missed:
            self.dropouts.add(self.missed)
            self.sectors[_MISSES] += self.sectors[_LATELY]
            self.sectors[_LATELY] = self.missed = 0.0

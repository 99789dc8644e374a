"""The probability that an object is real, and that it is still there."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core import tuning
from ..core.arrays import Floats

_SECTORS = 24
_HITS, _MISSES, _RECENT_MISSES, _NEAREST, _FARTHEST = range(5)


def _blank() -> Floats:
    sectors = np.zeros((5, _SECTORS))
    sectors[_NEAREST] = 1e9
    return sectors


@dataclass(eq=False)
class Dropouts:
    """How often and how long the detector misses what is there after all. All objects share it."""

    count: float = 3.0
    nats: float = 4.5
    hits: float = 12.0

    @property
    def rate(self) -> float:
        return max(self.count / (self.count + self.hits), tuning.LEAST_MISS_RATE)

    @property
    def weight(self) -> float:
        """The surprise of one miss, as a fraction of that with a reliable detector."""
        return math.log(self.rate) / math.log(tuning.LEAST_MISS_RATE)

    def add(self, nats: float) -> None:
        self.count, self.nats = self.count + 1, self.nats + self._beyond_first(nats)

    def discount(self, nats: float) -> float:
        """The rate accounts for the first miss. The rest have a heavy tail, as of an occlusion."""
        rest = self._beyond_first(nats)
        mean = max(self.nats / self.count, 1.0)
        return nats - rest + tuning.DROPOUT_TAIL * math.log1p(rest / (tuning.DROPOUT_TAIL * mean))

    def _beyond_first(self, nats: float) -> float:
        return max(nats + math.log(self.rate), 0.0)


@dataclass(eq=False)
class Existence:
    """A detector may find an object from some sides only, and walls may hide it from others.

    So it is taken to have gone only after misses from where it has been seen before. Other misses
    count a little, against its ever having been real.
    """

    dropouts: Dropouts
    sightings: int = 0
    confidence: float = 0.0
    """The sum of the detector's log odds."""
    support: float = 0.0
    """The sightings, of which those in quick succession count as a fraction."""
    inherited: float = 0.0
    """The part of that from an older saved map, which gave no credit for having lasted."""
    sectors: Floats = field(default_factory=_blank)
    """By direction: looks that hit, earlier misses, misses since the last hit, and distances."""
    missed: float = 0.0
    """The surprise, in nats, of the misses since the last hit."""
    unseen: float = 0.0
    """The looks from any direction that had it in view and missed it."""
    parent_hits: float = 0.0
    """The looks that went to the object it was split from. They are void if it goes back."""

    def export(self) -> list[float]:
        unseen = self.unseen + self.parent_hits
        return [self.sightings, self.confidence, self.support, self.missed, unseen]

    def restore(self, values: Floats) -> "Existence":
        count, self.confidence, self.support, self.missed, self.unseen = values.tolist()
        self.sightings = int(count)
        return self

    def add_sighting(self, log_odds: float, seconds: float) -> None:
        """`seconds` is the time since the last one."""
        self.sightings += 1
        self.support += min(abs(seconds) / tuning.REVIEW_SECONDS, 1.0)
        self.confidence += log_odds
        self.seen_again()

    def add_look(self, direction: float, distance: float, hit: bool, may_be_hidden: bool) -> None:
        sector = self._sector(direction)
        is_known_view = 0.7 * sector[_NEAREST] < distance < 1.02 * sector[_FARTHEST]
        if hit:
            sector[_HITS] += 1
            # Only from such a view does a miss count toward the rate, so the same goes for a hit.
            self.dropouts.hits += is_known_view
            sector[_NEAREST] = min(sector[_NEAREST], distance)
            sector[_FARTHEST] = max(sector[_FARTHEST], distance)
        elif may_be_hidden:  # It says nothing of a removal, and only a little of being real.
            self.unseen += tuning.SHOWS_THROUGH * self.dropouts.weight
            return
        elif is_known_view:
            # Beta-binomial, for misses from one direction tend to share their cause.
            looks = sector[_HITS] + sector[_MISSES] + tuning.SECTOR_LOOKS
            steady = tuning.SECTOR_LOOKS * (
                1 - (sector[_MISSES] + tuning.SECTOR_LOOKS * self.dropouts.rate) / looks
            )
            chance = 1 - steady / (tuning.SECTOR_LOOKS + sector[_RECENT_MISSES])
            self.missed -= math.log(max(chance, tuning.LEAST_MISS_RATE))
            sector[_RECENT_MISSES] += 1
        # How seldom it is seen cannot be told while none of its hits have been counted.
        if not hit and distance < self.reach and self.sectors[_HITS].any():
            self.unseen += self.dropouts.weight

    def note_last_view(self, direction: float, distance: float) -> None:
        """For what is taken to move, and so has no looks counted.

        If it is found to have stood still only as its track ends, misses from this view are all
        that can show that it has gone.
        """
        if not self.sectors[_HITS].any():
            self.sectors = _blank()
            self._sector(direction)[[_NEAREST, _FARTHEST]] = distance

    def _sector(self, direction: float) -> Floats:
        return self.sectors[:, int(direction / math.tau * _SECTORS % _SECTORS) % _SECTORS]

    def limit_distances(self, farthest: float) -> None:
        """With no range, the distance of an early look was a guess, and may have been too long."""
        self.sectors[_FARTHEST] = np.minimum(self.sectors[_FARTHEST], farthest)

    def absorb(self, other: "Existence", is_newer: bool) -> None:
        (self if is_newer else other).seen_again()
        self.sightings += other.sightings
        self.support += other.support
        self.confidence += other.confidence
        self.missed, self.unseen = self.missed + other.missed, max(self.unseen, other.unseen)
        self.parent_hits = min(self.parent_hits, other.parent_hits)
        mine, theirs = self.sectors, other.sectors
        mine[:_NEAREST] += theirs[:_NEAREST]
        mine[_NEAREST] = np.minimum(mine[_NEAREST], theirs[_NEAREST])
        mine[_FARTHEST] = np.maximum(mine[_FARTHEST], theirs[_FARTHEST])

    def share_looks(self, other: "Existence") -> None:
        """For what has been split off from another object, and so was in view whenever that was."""
        share = self.sightings / (self.sightings + other.sightings)
        self.sectors[_HITS] = share * other.sectors[_HITS]
        other.sectors[_HITS] *= 1 - share
        self.unseen, self.parent_hits = other.unseen, other.sectors[_HITS].sum()

    def subtract(self, other: "Existence") -> None:
        self.sightings -= other.sightings
        self.support -= other.support
        self.confidence -= other.confidence

    @property
    def reach(self) -> float:
        """From farther off, a miss says nothing."""
        return 1.2 * max(self.sectors[_FARTHEST].tolist())

    @property
    def was_real(self) -> float:
        """Misses are explained by a ghost, or by a real object that has gone or been overlooked."""
        log_odds = tuning.ONE_SIGHTING_LOG_ODDS + self.confidence / max(self.sightings, 1)
        log_odds += tuning.LOG_ODDS_PER_LOG_SIGHTING * math.log(max(self.support, 1.0))
        rarity = math.log1p(
            (self.unseen + self.parent_hits) / (sum(self.sectors[_HITS].tolist()) + 1)
        )
        log_odds -= min(tuning.LOG_ODDS_PER_LOG_RARITY * rarity, tuning.MOST_RARITY_LOG_ODDS)
        # A false object that has lasted is some other thing mistaken, and vanishes no more readily.
        if_real = self._overlooked() + tuning.REMOVAL_PRIOR
        fleeting = min(tuning.GHOST_SIGHTINGS / max(self.support - self.inherited, 1.0), 1.0)
        return 1 / (1 + math.exp(-log_odds) * (fleeting / if_real + 1 - fleeting))

    @property
    def is_there(self) -> float:
        overlooked = self._overlooked()
        return self.was_real * (
            overlooked / (overlooked + tuning.REMOVAL_PRIOR) if self.missed else 1.0
        )

    def _overlooked(self) -> float:
        return (1 - tuning.REMOVAL_PRIOR) * math.exp(-self.dropouts.discount(self.missed))

    def seen_again(self) -> None:
        if self.missed:
            self.dropouts.add(self.missed)
            self.sectors[_MISSES] += self.sectors[_RECENT_MISSES]
            self.sectors[_RECENT_MISSES] = self.missed = 0.0

"""The probability that an object is real, and that it is still there."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core import tuning
from ..core.arrays import Floats

_SECTORS = 24  # Equal ranges of the direction from which an object is viewed.
# The rows of `Existence.sectors`.
_HITS, _MISSES, _RECENT_MISSES, _NEAREST, _FARTHEST = range(5)


def _blank() -> Floats:
    sectors = np.zeros((5, _SECTORS))
    sectors[_NEAREST] = 1e9
    return sectors


@dataclass(eq=False)
class Dropouts:
    """How often and how long the detector misses objects that are there. All objects share it.

    A dropout is a run of misses that ends in a hit. The defaults act as a prior.
    """

    count: float = 3.0
    nats: float = 4.5
    """The total surprise of the dropouts, leaving out the first miss of each."""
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
        """The surprise of a run of misses, reduced because long dropouts are not so rare.

        The first miss counts in full. The rest have a heavy tail, as an occlusion would give.
        """
        rest = self._beyond_first(nats)
        mean = max(self.nats / self.count, 1.0)
        return nats - rest + tuning.DROPOUT_TAIL * math.log1p(rest / (tuning.DROPOUT_TAIL * mean))

    def _beyond_first(self, nats: float) -> float:
        return max(nats + math.log(self.rate), 0.0)


@dataclass(eq=False)
class Existence:
    """The hits and misses of one object, and the probabilities of existence that follow.

    A detector may find an object from some sides only, and walls may hide it from others. So it is
    taken to have gone only after misses from where it has been seen before. Other misses count a
    little, against its ever having been real.
    """

    dropouts: Dropouts
    sightings: int = 0
    confidence: float = 0.0
    """The sum of the detector's log odds."""
    support: float = 0.0
    """The effective number of sightings. Those in quick succession count as a fraction."""
    inherited: float = 0.0
    """The part of `support` from an older release's map, which earns no credit for lasting."""
    sectors: Floats = field(default_factory=_blank)
    """The looks by viewing direction, `[row, sector]`.

    The rows are hits, earlier misses, misses since the last hit, and the least and the greatest
    distance of a hit.
    """
    missed: float = 0.0
    """The surprise, in nats, of the misses since the last hit."""
    unseen: float = 0.0
    """The looks from any direction that had it in view and missed it."""
    parent_hits: float = 0.0
    """Hits of the object that it was split from. They count as its misses unless it rejoins."""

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
        """Counts a hit or a miss, from a direction in the map's axes and a distance in metres."""
        sector = self._sector(direction)
        is_known_view = 0.7 * sector[_NEAREST] < distance < 1.02 * sector[_FARTHEST]
        if hit:
            sector[_HITS] += 1
            # Only from such a view does a miss count toward the rate, so the same goes for a hit.
            self.dropouts.hits += is_known_view
            sector[_NEAREST] = min(sector[_NEAREST], distance)
            sector[_FARTHEST] = max(sector[_FARTHEST], distance)
        # An occluded miss says nothing about removal, and little about being real.
        elif may_be_hidden:
            self.unseen += tuning.OCCLUDED_DETECTION_RATE * self.dropouts.weight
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
        # The rate of detection cannot be estimated until a hit has been counted.
        if not hit and distance < self.reach and self.sectors[_HITS].any():
            self.unseen += self.dropouts.weight

    def note_last_view(self, direction: float, distance: float) -> None:
        """Records the viewpoint of an object that is taken to move, and so has no looks counted.

        It may be found to have stood still only as its track ends. Misses from this viewpoint are
        then the only evidence that it has gone.
        """
        if not self.sectors[_HITS].any():
            self.sectors = _blank()
            self._sector(direction)[[_NEAREST, _FARTHEST]] = distance

    def _sector(self, direction: float) -> Floats:
        return self.sectors[:, int(direction / math.tau * _SECTORS % _SECTORS) % _SECTORS]

    def limit_distances(self, farthest: float) -> None:
        """Caps the distances of hits.

        With no range, an early one was a guess and may be too long.
        """
        self.sectors[_FARTHEST] = np.minimum(self.sectors[_FARTHEST], farthest)

    def absorb(self, other: "Existence", is_newer: bool) -> None:
        (self if is_newer else other).seen_again()
        self.sightings += other.sightings
        self.support += other.support
        self.inherited += other.inherited
        self.confidence += other.confidence
        self.missed, self.unseen = self.missed + other.missed, max(self.unseen, other.unseen)
        self.parent_hits = min(self.parent_hits, other.parent_hits)
        mine, theirs = self.sectors, other.sectors
        mine[:_NEAREST] += theirs[:_NEAREST]
        mine[_NEAREST] = np.minimum(mine[_NEAREST], theirs[_NEAREST])
        mine[_FARTHEST] = np.maximum(mine[_FARTHEST], theirs[_FARTHEST])

    def share_looks(self, other: "Existence") -> None:
        """Takes a share of the looks of the object that this one has been split from.

        The two were in view at the same times.
        """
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
        """The distance in metres beyond which a miss says nothing."""
        return 1.2 * max(self.sectors[_FARTHEST].tolist())

    @property
    def was_real(self) -> float:
        """The probability that it was ever a real object, and not a false detection.

        Misses are explained by a false detection, or by a real object that has gone or been
        overlooked.
        """
        log_odds = tuning.ONE_SIGHTING_LOG_ODDS + self.confidence / max(self.sightings, 1)
        log_odds += tuning.LOG_ODDS_PER_LOG_SIGHTING * math.log(max(self.support, 1.0))
        rarity = math.log1p(
            (self.unseen + self.parent_hits) / (sum(self.sectors[_HITS].tolist()) + 1)
        )
        log_odds -= min(tuning.LOG_ODDS_PER_LOG_RARITY * rarity, tuning.MOST_RARITY_LOG_ODDS)
        # A false object that has lasted is some real thing misclassified, and is no likelier to
        # vanish than a true one.
        if_real = self._overlooked() + tuning.REMOVAL_PRIOR
        fleeting = min(tuning.GHOST_SIGHTINGS / max(self.support - self.inherited, 1.0), 1.0)
        return 1 / (1 + math.exp(-log_odds) * (fleeting / if_real + 1 - fleeting))

    @property
    def is_there(self) -> float:
        """The probability that it is real and has not been removed."""
        overlooked = self._overlooked()
        return self.was_real * (
            overlooked / (overlooked + tuning.REMOVAL_PRIOR) if self.missed else 1.0
        )

    def _overlooked(self) -> float:
        """The joint probability that a real object has stayed and has had these misses."""
        return (1 - tuning.REMOVAL_PRIOR) * math.exp(-self.dropouts.discount(self.missed))

    def seen_again(self) -> None:
        """Ends a run of misses, which has proved to be a dropout of the detector."""
        if self.missed:
            self.dropouts.add(self.missed)
            self.sectors[_MISSES] += self.sectors[_RECENT_MISSES]
            self.sectors[_RECENT_MISSES] = self.missed = 0.0

"""The tracks, the objects that own them, and the ids that objects have had."""

import itertools
import math
from collections.abc import Iterable, Sequence

from ..core.inputs import Sensor
from ..core.objects import Move
from ..core.outputs import Candidate, Merge, TrackBelief
from ..semantics.confidence import Confidence
from ..tracking.confidence import ConfidenceScale
from ..tracking.existence import Dropouts, Existence
from .records import CERTAIN, MapObject, Odds, Track

_LEAST_PUBLISHED_PROBABILITY = 0.01


class Labels:
    """Says which object owns each track. Every decision of data association is an edit of this."""

    def __init__(self, confidence: Confidence) -> None:
        self._confidence = ConfidenceScale(confidence)
        self.last_of_id: dict[tuple[str, str], int] = {}
        """The source of the newest track that had each (sensor, track id)."""
        self.tracks: dict[int, Track] = {}
        self.objects: dict[str, MapObject] = {}
        self.open: dict[str, None] = {}
        """The objects that may yet turn out to be others, oldest first."""
        # For each object, the closed objects that list it as a candidate.
        self._named_by: dict[str, set[str]] = {}
        self.merges: list[Merge] = []
        self.numbers = itertools.count()
        self.loops = 0
        """How many merges have closed a loop."""
        self.fates: dict[str, str] = {}
        """What became of each id that is gone: the id that absorbed it, or "" if forgotten."""
        self.next_source, self.dropouts = 0, Dropouts()
        self.forgotten_ids = 0
        """How many retired ids have been dropped from `fates`.

        Once any have, a clash with one cannot be detected, so every new id gets a numeric suffix.
        """

    def begin(self, sensor: Sensor, track_id: str, stamp: float, owner: str = "") -> Track:
        """Starts a track of the object `owner`, or of a new open object if none is given."""
        source = self.next_source
        self.next_source += 1
        label = track_id or f"#{source}"
        name = owner or self._new_object(label).name
        track = Track(source, sensor.name, label, name, stamp, stamp, Existence(self.dropouts))
        self.tracks[source], track.misplaced, track.is_visit = track, sensor.assumed, not owner
        self.objects[name].tracks.append(track)
        if track_id:
            track.hint = self.last_of_id.get((sensor.name, track_id), -1)
            self.last_of_id[sensor.name, track_id] = source
        return track

    def add_sighting(self, track: Track, stamp: float, time: float, confidence: float) -> None:
        target = self.objects[track.owner]
        seconds = stamp - track.end if track.existence.sightings else math.inf
        track.end, target.seen, target.confidence = stamp, time, self._confidence.alone(confidence)
        log_odds = self._confidence.log_odds(confidence)
        track.existence.add_sighting(log_odds, seconds)
        target.existence.add_sighting(log_odds, seconds)

    def seen_together(self, sources: set[int]) -> None:
        """Notes that these tracks shared a frame, and so cannot be of the same object."""
        for source in sources:
            (rivals := self.tracks[source].rivals).update(sources)
            rivals.discard(source)

    def allow_join(self, one: MapObject, other: MapObject) -> None:
        """Lets two objects be joined although they were once seen in the same frame."""
        for ours, theirs in (one, other), (other, one):
            sources = {track.source for track in theirs.tracks}
            for track in ours.tracks:
                track.rivals -= sources

    def owner_of(self, source: int) -> MapObject | None:
        track = self.tracks.get(source)
        return self.objects.get(track.owner) if track else None

    def records(self) -> list[Track | MapObject]:
        return [*self.tracks.values(), *self.objects.values()]

    def resolve(self, name: str) -> str:
        """The id that an object has after all merges, or "" if it has been forgotten."""
        while name in self.fates:
            name = self.fates[name]
        return name

    def rivals(self, tracks: Iterable[Track]) -> set[str]:
        """The objects that were seen in one frame with any of these tracks, and so are others."""
        sources = set().union(*(each.rivals for each in tracks))
        return {self.tracks[source].owner for source in sources}

    def owner_probability(self, track: Track) -> float:
        """The probability that the track belongs to the object that now owns it."""
        shares = (p[0] for name, p in track.candidates.items() if self.resolve(name) == track.owner)
        return sum(shares) if track.candidates else 1.0

    def join(self, joining: MapObject, target: MapObject, stamp: float, closes_loop: bool) -> Merge:
        """Merges two objects, and keeps the older id.

        The doubt about this join is recorded on the tracks of the object that has fewer.
        """
        lesser = min(joining, target, key=lambda each: len(each.tracks))
        other = target if lesser is joining else joining
        swap = {joining.name: "", target.name: other.name}
        odds = {swap.get(name, name): each for name, each in joining.candidates.items()}
        for track in lesser.tracks:
            track.candidates = _chain(track.candidates, lesser.name, odds, self)
        kept, gone = sorted([joining, target], key=lambda each: each.number)
        kept.confidence = max(kept, gone, key=lambda each: each.seen).confidence
        kept.existence.absorb(gone.existence, gone.recency > kept.recency)
        kept.seen, kept.is_listed = max(kept.seen, gone.seen), kept.is_listed or gone.is_listed
        kept.tracks = sorted(kept.tracks + gone.tracks, key=lambda each: each.source)
        kept.description, kept.moving, kept.moves = None, min(kept.moving, gone.moving), False
        kept.pruned_upper, was_open = target.pruned_upper, target.name in self.open
        kept.candidates = {
            kept.name if n == target.name else n: o for n, o in target.candidates.items()
        }
        for track in gone.tracks:
            track.owner = kept.name
        if was_open:
            self.open[kept.name] = None
        else:
            self.open.pop(kept.name, None)
            kept.candidates = {kept.name: CERTAIN}
        self._retire(gone.name, kept.name)
        self.loops += closes_loop
        self.merges.append(Merge(stamp, gone.name, kept.name, closes_loop))
        return self.merges[-1]

    def close(self, each: MapObject) -> None:
        """Stops associating an object. Its candidates' probabilities stay as they are."""
        self.open.pop(each.name, None)
        for name in each.candidates.keys() - {each.name}:
            self._named_by.setdefault(name, set()).add(each.name)

    def split(self, tracks: list[Track]) -> list[Move]:
        """Undoes joins: some tracks of one object, but not all, become a new and open one."""
        old, new = self.objects[tracks[0].owner], self._new_object(tracks[0].track_id)
        new.tracks, new.seen, new.moving = list(tracks), old.seen, old.moving
        old.tracks, old.description = [t for t in old.tracks if t not in tracks], None
        for track in tracks:
            track.owner, track.candidates = new.name, {}
            track.left = old.name, old.existence.sightings
            old.existence.subtract(track.existence)
            new.existence.absorb(track.existence, is_newer=False)
        tracks[0].is_visit = True
        new.existence.share_looks(old.existence)
        return [Move(track.source, old.name, new.name) for track in tracks]

    def hinted(self, tracks: Iterable[Track]) -> list[MapObject]:
        """The other objects that last had these tracks' ids."""
        pairs = ((each.owner, self.owner_of(each.hint)) for each in tracks)
        return [other for name, other in pairs if other and other.name != name]

    def discard(self, track: Track) -> None:
        target = self.objects[track.owner]
        target.tracks.remove(track)
        target.existence.subtract(track.existence)
        track.owner = ""
        track.final = (Candidate("", 1.0, 0.0, 1.0),)
        target.description = None
        if not target.tracks:
            self.forget(target.name)

    def forget(self, name: str) -> None:
        """Removes an object and freezes its tracks' beliefs, which still name it if it was real."""
        target = self._retire(name, "")
        for track in target.tracks:
            track.owner = ""
            track.final = self._candidates(track, target)

    def belief(self, track: Track, position: Sequence[float] | None = None) -> TrackBelief:
        owner = self.objects.get(track.owner)
        return TrackBelief(
            track.track_id,
            track.sensor,
            track.start,
            track.end,
            self._candidates(track, owner) if owner else track.final,
            (position[0], position[1]) if position else None,
            pruned_mass_upper=owner.pruned_upper if owner and owner.name in self.open else 0.0,
        )

    def _retire(self, name: str, heir: str) -> MapObject:
        """Takes an id out of use, and passes its probability as a candidate on to `heir`.

        With no heir, each object that had it as a candidate becomes that much likelier to be
        distinct.
        """
        retired, self.fates[name] = self.objects.pop(name), heir
        self.open.pop(name, None)
        closed = self._named_by.pop(name, set())
        if heir and closed:
            self._named_by.setdefault(heir, set()).update(closed)
        for each in filter(None, map(self.objects.get, (*self.open, *closed))):
            if share := each.candidates.pop(name, None):
                before = each.candidates.get(heir or each.name, (0.0, 0.0, 0.0))
                p, lower, upper = (min(a + b, 1.0) for a, b in zip(share, before, strict=True))
                each.candidates[heir or each.name] = p, lower, upper
        return retired

    def _new_object(self, label: str) -> MapObject:
        """Names the object after its first track, so that a tracker's stable ids are preserved."""
        count = (
            len(self.objects) + len(self.fates) + self.forgotten_ids if self.forgotten_ids else 1
        )
        name = f"{label[:240]}#{count + 1}" if self.forgotten_ids else label
        while name in self.objects or name in self.fates:
            name, count = f"{label[:240]}#{count + 1}", count + 1
        self.objects[name] = MapObject(name, next(self.numbers), [], Existence(self.dropouts))
        self.open[name] = None
        return self.objects[name]

    def _candidates(self, track: Track, owner: MapObject) -> tuple[Candidate, ...]:
        """A track's candidates as they are published. The id "" stands for a false detection."""
        found: dict[str, list[float]] = {}
        now = owner.candidates or {owner.name: (1.0, 0.0, 1.0)}
        for name, odds in _chain(track.candidates, owner.name, now, self).items():
            name = name if name == owner.name else self.resolve(name)
            target = owner if name == owner.name else self.objects.get(name)
            real = target.existence.was_real if target else 0.0
            # A mover is not compared with the map. If it was still after all, it may be any object.
            real *= target.moving if target and target.moves else 1.0
            for key, share in (name, real), ("", 1 - real):
                sums = found.setdefault(key, [0.0] * 3)
                sums[:] = (min(a + share * b, 1.0) for a, b in zip(sums, odds, strict=True))
        ranked = sorted(found.items(), key=lambda each: -each[1][0])
        return tuple(
            Candidate(name, *odds)
            for name, odds in ranked
            if odds[0] > _LEAST_PUBLISHED_PROBABILITY
        )


def _chain(
    first: dict[str, Odds], owner: str, then: dict[str, Odds], names: Labels
) -> dict[str, Odds]:
    """Composes a track's candidates, `first`, with those of its owner, `then`.

    The probability that the track gave to `owner` is divided among the owner's own candidates.
    """
    result: dict[str, Odds] = {}
    for name, odds in (first or {owner: CERTAIN}).items():
        is_owner = owner in (name, names.resolve(name))
        for key, (p, lower, upper) in (then if is_owner else {name: CERTAIN}).items():
            a, b, c = result.get(key, (0.0, 0.0, 0.0))
            result[key] = a + odds[0] * p, b + odds[1] * lower, min(c + odds[2] * upper, 1.0)
    return result

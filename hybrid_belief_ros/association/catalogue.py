"""The tracks, the objects that own them, and the ids that objects have had."""

import math
from collections.abc import Iterable

from ..core.inputs import Sensor
from ..core.objects import Move
from ..core.outputs import Candidate, Merge, TrackBelief
from ..semantics.confidence import Confidence
from .existence import Dropouts, Existence
from .records import Odds, Thing, Track

_SHOWN = 0.01
_SLIGHT = 3
_MOST_NEWS = 500  # Sightings after which even an established object is judged again.
_HINT = 10.0  # The odds for the object that last had a track's id.


class Catalogue:
    def __init__(self, confidence: Confidence) -> None:
        self._confidence = confidence
        self.last_of_id: dict[tuple[str, str], int] = {}
        self.tracks: dict[int, Track] = {}
        self.things: dict[str, Thing] = {}
        self.merges: list[Merge] = []
        self.fates: dict[str, str] = {}
        """What became of each id that is gone: the id that absorbed it, or "" if forgotten."""
        self.next_source, self.dropouts = 0, Dropouts()
        self.forgotten_ids = 0
        """How many have left `fates`. They may come again, so new ids then get a number."""

    def begin(self, sensor: Sensor, track_id: str, stamp: float, owner: str = "") -> Track:
        """A new track, of a new object unless it has an owner."""
        source = self.next_source
        self.next_source += 1
        label = track_id or f"#{source}"
        owner = owner or self._new_thing(label).name
        track = Track(source, sensor.name, label, owner, stamp, stamp, Existence(self.dropouts))
        self.tracks[source], track.misplaced = track, sensor.assumed
        self.things[owner].tracks.append(track)
        if track_id:
            track.hint = self.last_of_id.get((sensor.name, track_id), -1)
            self.last_of_id[sensor.name, track_id] = source
        return track

    def add_sighting(self, track: Track, stamp: float, time: float, confidence: float) -> None:
        thing = self.things[track.owner]
        seconds = stamp - track.end if track.existence.sightings else math.inf
        track.end, thing.seen, track.fix = stamp, time, None
        news = thing.existence.sightings - thing.fixed_at
        if not thing.is_established or news >= min(thing.fixed_at, _MOST_NEWS):
            thing.fix = None
        log_odds = self._confidence.log_odds(confidence)
        track.existence.add_sighting(log_odds, seconds)
        thing.existence.add_sighting(log_odds, seconds)

    def seen_together(self, sources: set[int]) -> None:
        for source in sources:
            self.tracks[source].rivals |= sources - {source}

    def records(self) -> list[Track | Thing]:
        return [*self.tracks.values(), *self.things.values()]

    def resolve(self, name: str) -> str:
        while name in self.fates:
            name = self.fates[name]
        return name

    def rivals(self, tracks: Iterable[Track]) -> set[str]:
        sources = set().union(*(each.rivals for each in tracks))
        return {self.tracks[source].owner for source in sources}

    def owners_share(self, track: Track) -> float:
        shares = (p[0] for name, p in track.candidates.items() if self.resolve(name) == track.owner)
        return sum(shares) if track.candidates else 1.0

    def gives_way(self, short: Track, long: Track) -> bool:
        """Whether a track counts for so little that another may take its place in its object."""
        if not short.owner or short.owner == long.owner:
            return False
        whole = self.things[short.owner].existence.sightings
        return _SLIGHT * short.existence.sightings <= min(long.existence.sightings, whole / _SLIGHT)

    def join(self, judged: Thing, target: Thing, stamp: float, closes_loop: bool) -> Merge:
        """The older id lives on. The tracks of the lesser object keep the odds of this join."""
        lesser = min(judged, target, key=lambda each: len(each.tracks))
        other = target if lesser is judged else judged
        swap = {judged.name: "", target.name: other.name}
        odds = {swap.get(name, name): each for name, each in judged.candidates.items()}
        for track in lesser.tracks:
            track.candidates = _chain(track.candidates, lesser.name, odds, self)
        kept, gone = sorted([judged, target], key=lambda each: each.tracks[0].source)
        kept.existence.absorb(gone.existence, gone.seen > kept.seen)
        kept.seen, kept.is_listed = max(kept.seen, gone.seen), kept.is_listed or gone.is_listed
        kept.tracks = sorted(kept.tracks + gone.tracks, key=lambda each: each.source)
        kept.fix = None
        kept.candidates = {
            kept.name if n == target.name else n: o for n, o in target.candidates.items()
        }
        for track in gone.tracks:
            track.owner = kept.name
        self._retire(gone.name, kept.name)
        self.merges.append(Merge(stamp, gone.name, kept.name, closes_loop))
        return self.merges[-1]

    def move(self, track: Track, name: str, stamp: float) -> Move:
        """To another object, or to a new one if the name is empty."""
        old = self.things[track.owner]
        if not name:
            name = self._new_thing(track.track_id).name
            self.things[name].candidates = {name: (1.0, 1.0, 1.0)}
            self.things[name].seen = old.seen
        new, track.owner = self.things[name], name
        old.tracks.remove(track)
        new.tracks = sorted([*new.tracks, track], key=lambda each: each.source)
        old.existence.subtract(track.existence)
        new.existence.absorb(track.existence, is_newer=False)
        old.fix = new.fix = None
        if not old.tracks:
            self._retire(old.name, name)
            self.merges.append(Merge(stamp, old.name, name, False))
        return Move(track.source, old.name, name)

    def log_hints(self, tracks: Iterable[Track]) -> dict[str, float]:
        return {self.tracks[each.hint].owner: math.log(_HINT) for each in tracks if each.hint >= 0}

    def discard(self, track: Track) -> None:
        thing = self.things[track.owner]
        thing.tracks.remove(track)
        thing.existence.subtract(track.existence)
        track.owner = ""
        track.final = (Candidate("", 1.0, 0.0, 1.0),)
        thing.fix = None
        if not thing.tracks:
            self.forget(thing.name)

    def forget(self, name: str) -> None:
        """An object that was real and has gone stays the answer for its tracks."""
        thing = self._retire(name, "")
        for track in thing.tracks:
            track.owner, track.fix = "", None
            track.final = self._candidates(track, thing)

    def belief(self, track: Track, position: tuple[float, float] | None = None) -> TrackBelief:
        candidates = (
            self._candidates(track, self.things[track.owner]) if track.owner else track.final
        )
        return TrackBelief(
            track.track_id, track.sensor, track.start, track.end, candidates, position
        )

    def _retire(self, name: str, heir: str) -> Thing:
        """What may have been this object may now be its heir, or else is itself."""
        retired, self.fates[name] = self.things.pop(name), heir
        for each in self.things.values():
            if share := each.candidates.pop(name, None):
                before = each.candidates.get(heir or each.name, (0.0, 0.0, 0.0))
                p, lower, upper = (min(a + b, 1.0) for a, b in zip(share, before, strict=True))
                each.candidates[heir or each.name] = p, lower, upper
        return retired

    def _new_thing(self, label: str) -> Thing:
        """It is named after its first track, so a tracker that never forgets keeps its ids."""
        count = len(self.things) + len(self.fates) + self.forgotten_ids if self.forgotten_ids else 1
        name = f"{label[:240]}#{count + 1}" if self.forgotten_ids else label
        while name in self.things or name in self.fates:
            name, count = f"{label[:240]}#{count + 1}", count + 1
        self.things[name] = Thing(name, [], Existence(self.dropouts))
        return self.things[name]

    def _candidates(self, track: Track, owner: Thing) -> tuple[Candidate, ...]:
        found: dict[str, list[float]] = {}
        now = owner.candidates or {owner.name: (1.0, 0.0, 1.0)}
        for name, odds in _chain(track.candidates, owner.name, now, self).items():
            name = name if name == owner.name else self.resolve(name)
            thing = owner if name == owner.name else self.things.get(name)
            real = thing.existence.was_real if thing else 0.0
            for key, share in (name, real), ("", 1 - real):
                sums = found.setdefault(key, [0.0] * 3)
                sums[:] = (min(a + share * b, 1.0) for a, b in zip(sums, odds, strict=True))
        ranked = sorted(found.items(), key=lambda each: -each[1][0])
        return tuple(Candidate(name, *odds) for name, odds in ranked if odds[0] > _SHOWN)


def _chain(
    first: dict[str, Odds], owner: str, then: dict[str, Odds], names: Catalogue
) -> dict[str, Odds]:
    """A track's candidates, with the share that its owner had passed on to the owner's own."""
    result: dict[str, Odds] = {}
    for name, odds in (first or {owner: (1.0, 1.0, 1.0)}).items():
        is_owner = owner in (name, names.resolve(name))
        for key, (p, lower, upper) in (then if is_owner else {name: (1.0, 1.0, 1.0)}).items():
            a, b, c = result.get(key, (0.0, 0.0, 0.0))
            result[key] = a + odds[0] * p, b + odds[1] * lower, min(c + odds[2] * upper, 1.0)
    return result

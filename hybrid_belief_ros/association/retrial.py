"""Judging settled tracks again, with hindsight: given the smoothed path and today's map."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..core.arrays import Floats
from ..geometry.graph import Graph
from ..geometry.snapshot import isotropic
from .catalogue import Catalogue
from .edits import Edit, Relabel
from .judge import Column, Row, judge
from .measuring import Measuring, class_frequencies
from .records import RECENT, SETTLED, Odds, Thing, Track

_TOGETHER = 8  # Tracks.
_GROUPS_AT_ONCE = 6
_SLACK = 0.1  # The path is taken to be as doubtful as odometry is after this much travel.
_MEMORY = 1.0  # Travel over which that doubt is shared.
_GROWTH = 2.0  # Of an established object's sightings, before a track of it is heard again.
_DOUBT = 0.02
_REFUTED = 0.3
_MISPLACED = 0.2  # The odds that a short track which is in the way of a long one is the wrong one.


class Retrial:
    def __init__(self, graph: Graph, catalogue: Catalogue, measuring: Measuring) -> None:
        self._graph = graph
        self._catalogue = catalogue
        self._measuring = measuring
        self._waiting: list[list[Track]] = []

    @property
    def is_sitting(self) -> bool:
        return bool(self._waiting)

    def summon(self, closed: list[Thing]) -> None:
        """Of an established object, a track comes only if it is in doubt, and ever more seldom."""
        tracks = []
        for thing in closed:
            due = thing.tracks
            if thing.is_established:
                doubts = self._measuring.doubtful_sources(thing)
                known = thing.existence.sightings
                due = [each for each in due if not each.is_confirmed or each.source in doubts]
                due = [each for each in due if known >= _GROWTH * each.heard_at]
            for each in due:
                each.heard_at = thing.existence.sightings
            tracks += due
        self._waiting = list(_groups(sorted(tracks, key=lambda each: each.source)))

    def edits(self, live: set[Track], classes: int, stamp: float) -> Iterator[Edit]:
        """Hears a few. Moves those that are refuted; others keep the more doubtful verdict."""
        catalogue, moves = self._catalogue, []
        groups = self._waiting[:_GROUPS_AT_ONCE]
        self._waiting = self._waiting[_GROUPS_AT_ONCE:]
        for track, found in list(self._verdicts(groups, classes)):
            owner = catalogue.things[track.owner]
            if is_whole := len(owner.tracks) == 1:
                found = {name or owner.name: odds for name, odds in found.items()}
            best = max(found, key=found.__getitem__)
            stays = found.get(owner.name, (0.0,))[0]
            target = catalogue.resolve(best)
            track.is_confirmed = owner.is_established and stays > SETTLED
            rivals = map(catalogue.tracks.__getitem__, sorted(track.rivals))
            in_the_way = [each for each in rivals if target and each.owner == target]
            is_refuted = stays < _REFUTED and found[best][0] > 0.5 and target != owner.name
            may_move = live.isdisjoint([track, *in_the_way]) and track.fix is not None
            if is_refuted and may_move and all(catalogue.gives_way(o, track) for o in in_the_way):
                for each in in_the_way:
                    moves.append(catalogue.move(each, "", stamp))
                    each.candidates = {}
                moves.append(catalogue.move(track, target, stamp))
                track.candidates = {n if best else n or track.owner: p for n, p in found.items()}
            elif is_whole:
                owner.candidates = found
            elif stays < catalogue.owners_share(track):
                track.candidates = found
        if moves:
            owners = dict.fromkeys(each.old_owner for each in moves)
            yield Relabel(moves, [name for name in owners if name in catalogue.fates])

    def _verdicts(
        self, groups: list[list[Track]], classes: int
    ) -> Iterator[tuple[Track, dict[str, Odds]]]:
        """Each track's candidates, with "" for a new object."""
        groups = [list(filter(self._measure, group)) for group in groups]
        heard = {track for group in groups for track in group}
        placed = [
            each for each in self._catalogue.things.values() if self._measuring.is_placed(each)
        ]
        if not (placed and heard):
            return
        voices = {
            o.name: [
                _classes(t, classes)
                for t in o.tracks
                if t in heard or t.source >= o.tracks[-RECENT:][0].source
            ]
            for o in placed
        }
        sums = {name: (np.sum(each, axis=0), len(each)) for name, each in voices.items()}
        columns = [self._measuring.column(o, np.divide(*sums[o.name])) for o in placed]
        frequencies = class_frequencies(np.array([each.classes for each in columns]))
        points = {each.name: self._graph.point(each.name)[0] for each in placed}
        for group in groups:
            for thing in {self._catalogue.things[each.owner] for each in group}:
                if len(thing.tracks) > 1 and all(each in group for each in thing.tracks):
                    group.remove(max(thing.tracks, key=lambda each: each.existence.sightings))
            if not group:
                continue
            rows = [self._row(each, group, classes) for each in group]
            others = [self._without(each, *sums[each.name], group, classes) for each in columns]
            verdict = judge(partial(self._joint, points), rows, others, frequencies)
            for track, row, candidates in zip(group, rows, verdict.candidates, strict=True):
                yield track, {"" if name == row.name else name: p for name, p in candidates.items()}

    def _measure(self, track: Track) -> bool:
        """Anew, on today's path. Returns whether there is still something to judge."""
        owner = self._catalogue.things.get(track.owner)
        if owner is None or owner.moves or track.source not in self._catalogue.tracks:
            return False
        track.fix = None
        owner.fix = owner.fix if owner.is_established else None
        return self._measuring.track_fix(track) is not None

    def _name(self, track: Track) -> str:
        """A row's name. An object of one track is both a row and a column."""
        is_whole = len(self._catalogue.things[track.owner].tracks) == 1
        return track.owner if is_whole else f"\0{track.source}"

    def _row(self, track: Track, group: list[Track], classes: int) -> Row:
        assert track.fix is not None
        rivals = [self._catalogue.tracks[source] for source in track.rivals]
        slight = [
            each for each in rivals if each not in group and self._catalogue.gives_way(each, track)
        ]
        excluded = {
            self._name(each) if each in group else each.owner
            for each in rivals
            if each not in slight
        }
        density = self._measuring.log_density(track.fix, track)
        hints = self._catalogue.log_hints([track])
        for each in slight:
            hints[each.owner] = hints.get(each.owner, 0.0) + math.log(_MISPLACED)
        return Row(self._name(track), track.fix, density, _classes(track, classes), excluded, hints)

    def _without(
        self, column: Column, sums: Floats, voices: int, group: list[Track], classes: int
    ) -> Column:
        """An object must not vouch for a track with that track's own scores."""
        count = len(self._catalogue.things[column.name].tracks)
        own = [each for each in group if each.owner == column.name and count > 1]
        if not own:
            return column
        rest = sums - sum(_classes(each, classes) for each in own)
        prior = column.log_prior + math.log(1 - len(own) / count)
        return column._replace(classes=rest / (voices - len(own)), log_prior=prior)

    def _joint(
        self, points: dict[str, Floats], keyframes: list[int], names: list[str]
    ) -> tuple[Floats, Floats]:
        mean = np.concatenate(
            [self._graph.poses(keyframes).ravel(), *map(points.__getitem__, names)]
        )
        travel = self._graph.odometer(keyframes)
        per_travel = isotropic(np.square(self._graph.odometry_sigmas))
        likeness = np.exp(-np.abs(travel[:, None] - travel) / _MEMORY)
        covariance = np.zeros((len(mean), len(mean)))
        size = 3 * len(keyframes)
        covariance[:size, :size] = _SLACK * np.kron(likeness, per_travel)
        return mean, covariance


def _classes(track: Track, classes: int) -> Floats:
    scores = np.zeros(classes) + track.scores + 1e-9
    return (1 - _DOUBT) * scores / scores.sum() + _DOUBT / classes


def _groups(tracks: list[Track]) -> Iterator[list[Track]]:
    """Runs of tracks. Where it can, a run ends between two that were not seen together."""
    group: list[Track] = []
    for track in tracks:
        is_apart = all(each.source not in track.rivals for each in group)
        if len(group) >= (_TOGETHER // 2 if is_apart else _TOGETHER):
            yield group
            group = []
        group.append(track)
    if group:
        yield group

"""Clearing out old tracks and ids, so that a long shift does not fill the memory with them."""

import json
import zlib
from collections import defaultdict
from dataclasses import astuple

import numpy as np

from ..core.outputs import Candidate, TrackBelief
from ..geometry.graph import Graph
from ..geometry.landmark import SOURCE
from .labels import Labels

# The number of tracks at the first clearing, and the factor by which it grows before the next.
_FIRST_CLEARING_TRACKS, _CLEARING_GROWTH = 1024, 1.25
_REMEMBERED_IDS = 4096  # How many of the latest retired ids, and of the latest merges, are kept.


class Archive:
    """Compresses the tracks that can no longer be re-associated.

    A track that has no sighting left in the graph can never be given to another object. So only its
    final belief about which object it was is kept.
    """

    def __init__(self, graph: Graph, labels: Labels) -> None:
        self._graph, self._labels = graph, labels
        self._packed: list[bytes] = []
        # The ids that archived beliefs name. They may yet be merged, so their successors must stay
        # known.
        self._cited: set[str] = set()
        self._next = float(_FIRST_CLEARING_TRACKS)

    def clear_out(self, live: set[int]) -> None:
        """Archives old tracks, if enough have gathered. Those with a source in `live` stay."""
        labels = self._labels
        if len(labels.tracks) < self._next:
            return
        spent = {each for each in labels.tracks.values() if not each.owner}
        for target in labels.objects.values():
            sources = set(self._graph.sightings(target.name)[:, SOURCE].tolist())
            spent.update(t for t in target.tracks[1:-1] if t.source not in sources)
        spent = {each for each in spent if each.source not in live}
        beliefs = [(each.source, labels.belief(each)) for each in spent]
        self._cited.update(c.object_id for _, belief in beliefs for c in belief.candidates)
        self._packed.append(zlib.compress(json.dumps([_plain(*v) for v in beliefs]).encode()))
        self._drop_tracks({each.source for each in spent})
        self._drop_ids()
        self._next = max(_FIRST_CLEARING_TRACKS, _CLEARING_GROWTH * len(labels.tracks))

    def beliefs(self) -> dict[int, TrackBelief]:
        """The archived beliefs by source, with each object's id updated for later merges."""
        result = {}
        for packed in self._packed:
            for source, track_id, sensor, start, end, old in json.loads(zlib.decompress(packed)):
                sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
                for name, *odds in old:
                    sums[self._lineage(name)[-1]] += odds
                found = (Candidate(n, *np.minimum(odds, 1.0).tolist()) for n, odds in sums.items())
                ranked = tuple(sorted(found, key=lambda each: -each.probability))
                result[source] = TrackBelief(track_id, sensor, start, end, ranked)
        return result

    def _drop_tracks(self, sources: set[int]) -> None:
        labels = self._labels
        labels.tracks = {s: track for s, track in labels.tracks.items() if s not in sources}
        labels.last_of_id = {k: s for k, s in labels.last_of_id.items() if s not in sources}
        for target in labels.objects.values():
            target.tracks = [each for each in target.tracks if each.source not in sources]
        for track in labels.tracks.values():
            track.rivals = {each for each in track.rivals if each not in sources}
            track.hint = -1 if track.hint in sources else track.hint

    def _drop_ids(self) -> None:
        """Forgets the retired ids that are old and that no track or object refers to."""
        labels, fates = self._labels, self._labels.fates
        self._cited = {n for n in self._cited if n in labels.objects or fates.get(n)}
        named = self._cited.union(
            list(fates)[-_REMEMBERED_IDS:], *(o.candidates for o in labels.records())
        )
        kept = {each for name in named for each in self._lineage(name)}
        labels.fates = {name: heir for name, heir in fates.items() if name in kept}
        labels.forgotten_ids += len(fates) - len(labels.fates)
        del labels.merges[:-_REMEMBERED_IDS]

    def _lineage(self, name: str) -> list[str]:
        """An id, and those that absorbed it in turn."""
        names = [name]
        while heir := self._labels.fates.get(names[-1]):
            names.append(heir)
        return names


def _plain(source: int, belief: TrackBelief) -> tuple[object, ...]:
    candidates = list(map(astuple, belief.candidates))
    return source, belief.track_id, belief.sensor, belief.start, belief.end, candidates

"""`association: known`: one id is one object."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Floats, Mask
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Frame, Sensor
from ..core.objects import Assigned, ObjectList
from ..core.outputs import Associations
from ..geometry.graph import Graph
from ..geometry.landmark import KEYFRAME, SOURCE, VOTE
from ..semantics import view_rows
from .edits import Discard, Edit, Forget, Join
from .mobility import Mobility
from .standing import ObjectStatus

# The number of objects at the first check for duplicates, and the factor by which it grows before
# the next.
_FIRST_CHECK, _CHECK_GROWTH = 12, 1.5
# A warning is given if more than this share of objects coincide with one seen at another time.
_MOST_DUPLICATE_SHARE = 0.3


class KnownIds:
    """Data association that trusts the detector's ids. It has the interface of `Association`.

    There are no tracks, so all the sightings of a sensor share one source. A sensor gets a new
    source once its mounting is known, so that what it saw from a guessed mounting can be discarded.
    """

    def __init__(self, config: Config, objects: ObjectList, graph: Graph) -> None:
        self._config = config
        self._objects = objects
        self._graph = graph
        self._mobility = Mobility(config.objects_moving)
        self._sources: dict[tuple[str, bool], int] = {}
        self._next_source, self._next_check = 0, float(_FIRST_CHECK)

    def corrections(self, sensor: Sensor | None) -> Iterator[Edit]:
        if sensor and not sensor.assumed and (sensor.name, True) in self._sources:
            yield Discard([self._sources.pop((sensor.name, True))])

    def assign(self, frame: Frame, classes: Sequence[str], drops: Drops) -> Assigned:
        sensor = frame.sensor or Sensor()
        if (key := (sensor.name, sensor.assumed)) not in self._sources:
            self._sources[key], self._next_source = self._next_source, self._next_source + 1
        if len(self._objects.ids) >= self._next_check:
            self._next_check = _CHECK_GROWTH * len(self._objects.ids)
            self._warn_of_duplicates(drops)
        sources = dict.fromkeys((each.object_id for each in frame.sightings), self._sources[key])
        return Assigned(frame, sources, self._mobility.update(frame))

    def conclude(self) -> None:
        """Does nothing, as known ids leave nothing to decide after a frame."""

    def hidden(self) -> Mask:
        return np.zeros(len(self._objects.ids), dtype=bool)

    def movers(self) -> list[str]:
        """A mover is taken to be where it was last seen, so none has to be followed."""
        return []

    def resolve(self, name: str) -> str:
        return name

    def forget(self, names: Iterable[str]) -> Iterator[Edit]:
        return map(Forget, names)

    def join(self, name: str, into: str, probability: float, stamp: float) -> Join:
        return Join(name, into, closes_loop=True)

    def standing(self, name: str) -> ObjectStatus:
        return ObjectStatus(moving=float(self._graph.moves(name)))

    def beliefs(self, everything: bool) -> Associations:
        return Associations()

    def export(self) -> tuple[Floats, None]:
        """Each object's vote for a moving class, and no record of tracks."""
        return np.array([self._mobility.votes[name] for name in self._objects.ids]), None

    def restore(
        self, arrays: Mapping[str, Floats], record: Any, classes: Sequence[str]
    ) -> Iterator[Edit]:
        """If the map was made with tracks, the objects that were still in doubt are forgotten."""
        votes = arrays["landmarks"][:, VOTE].tolist()
        self._mobility.votes.update(zip(self._objects.ids, votes, strict=True))
        sources = np.r_[
            arrays["sightings"][:, 1 + SOURCE], arrays["views"][:, 1 + view_rows.SOURCE]
        ]
        self._next_source = int(sources.max(initial=-1)) + 1
        return self.forget(record["doubtful"] if record else ())

    def _warn_of_duplicates(self, drops: Drops) -> None:
        """Warns if many objects coincide, which suggests that the tracker renews its ids."""
        config, points = self._config, self._graph.positions()
        placed = np.flatnonzero(np.isfinite(points[:, 0]))
        rows = [self._graph.sightings(self._objects.ids[n])[:, KEYFRAME] for n in placed]
        spans = np.reshape([(each.min(), each.max()) for each in rows], (-1, 2))
        reach = 2 * min(config.range_sigma, config.bearing_sigma * config.range_max)
        a, b = KDTree(points[placed]).query_pairs(reach, output_type="ndarray").T
        apart = (spans[a, 1] < spans[b, 0]) | (spans[b, 1] < spans[a, 0])
        count = len(np.unique(np.r_[a[apart], b[apart]]))
        if count > max(_MOST_DUPLICATE_SHARE * len(placed), 4):
            drops.stand(
                "ids",
                f"{count} of {len(placed)} objects stand where another id has been; "
                "if the tracker forgets ids, set association to tracks",
            )

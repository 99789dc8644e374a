"""Which objects move, and where those have gone since they were last seen."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, logit

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.snapshot import Displacement
from .catalogue import Catalogue
from .edits import Edit, Forget, Release
from .following import Follower
from .measuring import Measuring
from .records import Thing

_PRIOR, _PRIOR_IF_LISTED = 0.1, 0.9
_PRIOR_WEIGHT = 6.0  # In objects.
_CLEAR = 2.5  # Nats.
_LOG_STAYED = -4.0  # For an object that has been found again in its place.
_RAY_MISFIT = 8.0
_LIFE = 5.0  # Seconds unseen after which a mover is forgotten.


class Movers:
    """The prior of a class starts from `objects.moving`, and follows what its objects have done."""

    def __init__(
        self, config: Config, graph: Graph, catalogue: Catalogue, measuring: Measuring
    ) -> None:
        self._config = config
        self._graph = graph
        self._catalogue = catalogue
        self._measuring = measuring
        self._followers: dict[str, Follower] = {}  # A mover's outlives its track.
        self._classes: Sequence[str] = ()
        self.counts: dict[str, list[float]] = {}
        """By class: how many objects were clearly still, and how many clearly moved."""
        self._counted: dict[str, tuple[str, bool]] = {}
        self._sigmas = graph.odometry_sigmas

    def greet(self, names: Sequence[str], classes: Sequence[str]) -> set[str]:
        """Gives new objects their prior. Returns those of these that move."""
        self._classes, things = classes, self._catalogue.things
        for thing in map(things.__getitem__, names):
            if thing.existence.sightings == 1:
                thing.moving = self._prior(thing)
                thing.moves = thing.moving > 0.5
        return {name for name in names if things[name].moves}

    def review(self, followers: Sequence[Follower]) -> None:
        """Tracks that have ended are judged again whenever the odometry's noise is learned anew."""
        live = {each.track.owner: each for each in sorted(followers, key=lambda each: each.time)}
        self._followers |= live
        is_new = self._sigmas != self._graph.odometry_sigmas
        self._sigmas = self._graph.odometry_sigmas
        for name, follower in (self._followers if is_new else live).items():
            if (thing := self._catalogue.things.get(name)) is None:
                continue
            if thing.is_established and follower.ranged and not follower.trail.has_strayed():
                continue
            if follower.ranged:
                evidence = follower.trail.log_odds(self._sigmas, follower.size)
            elif thing.moves:
                continue
            elif len(thing.tracks) > 1:
                evidence = 0.0
            else:  # No still point explains a ray that sweeps too far.
                evidence = max(self._measuring.fix(thing).misfit - _RAY_MISFIT, 0.0)
            self._count(thing, evidence)
            evidence += _LOG_STAYED * (len(thing.tracks) > 1 and not thing.moves)
            thing.moving = float(expit(logit(self._prior(thing)) + evidence))

    def edits(self, time: float) -> Iterator[Edit]:
        catalogue = self._catalogue
        for name, thing in list(catalogue.things.items()):
            if thing.moves and abs(time - thing.seen) > _LIFE:
                catalogue.forget(name)
                yield Forget(name)
            elif thing.moves != (thing.moving > 0.5):
                thing.moves, thing.fix = not thing.moves, None
                if thing.moves:
                    thing.candidates = {name: (1.0, 1.0, 1.0)}
                    yield Release(name)
        self._followers = {
            name: f for name, f in self._followers.items() if name in catalogue.things
        }
        self._counted = {name: c for name, c in self._counted.items() if name in catalogue.things}

    def forecast(self, thing: Thing, time: float) -> tuple[Displacement | None, Floats]:
        """A mover's displacement since it was last seen, and its velocity, in the map's axes."""
        if not thing.moves or (follower := self._followers.get(thing.name)) is None:
            return None, np.zeros(2)
        shift, spread, velocity = follower.forecast(time)
        turn = se2.rotation(self._graph.map_T_odom()[2])
        return Displacement(turn @ shift, turn @ spread @ turn.T), turn @ velocity

    def _count(self, thing: Thing, evidence: float) -> None:
        """By its own evidence alone, or the prior would confirm itself."""
        if abs(evidence) > _CLEAR and self._classes:
            if old := self._counted.get(thing.name):
                self.counts[old[0]][old[1]] -= 1
            name = self._classes[thing.classes(len(self._classes)).argmax().item()]
            self._counted[thing.name] = name, evidence > 0
            self.counts.setdefault(name, [0.0, 0.0])[evidence > 0] += 1

    def _prior(self, thing: Thing) -> float:
        if not self._classes:
            return _PRIOR
        scores = thing.classes(len(self._classes)).tolist()
        prior = 0.0
        total = 0.0
        least = 0.1 * max(scores)
        for name, score in zip(self._classes, scores, strict=True):
            if score >= least:
                still, moved = self.counts.get(name, (0.0, 0.0))
                start = _PRIOR_IF_LISTED if name in self._config.objects_moving else _PRIOR
                prior += score * (moved + _PRIOR_WEIGHT * start) / (still + moved + _PRIOR_WEIGHT)
                total += score
        return prior / total

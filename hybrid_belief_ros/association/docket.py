"""The open objects: those seen lately, which may yet be joined to others."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..core.arrays import Floats
from ..geometry.graph import Graph
from ..geometry.landmark import KEYFRAME
from .catalogue import Catalogue
from .edits import Edit, Join
from .judge import Row, judge
from .measuring import Measuring, class_frequencies
from .records import SETTLED, Thing

_MOST_WAITING, _LONGEST_WAIT = 16, 90.0  # Objects out of view that stay open, and seconds.
_LIKELY = 0.9
_LOOP = 4.0  # Standard deviations of a fix.


class Docket:
    def __init__(self, graph: Graph, catalogue: Catalogue, measuring: Measuring) -> None:
        self._graph = graph
        self._catalogue = catalogue
        self._measuring = measuring
        self.open: dict[str, None] = {}
        """In the order in which they were last seen."""
        self.pruned_upper = 0.0

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            self.open[name] = self.open.pop(name, None)

    def things(self) -> list[Thing]:
        known = self._catalogue.things
        return [known[name] for name in self.open if name in known and not known[name].moves]

    def has_unjudged(self) -> bool:
        return not all(each.candidates for each in self.things())

    def has_news(self) -> bool:
        """Whether an object that is still in doubt has been sighted since it was judged."""
        return any(each.fix is None and not each.is_familiar for each in self.things())

    def hold_poses(self) -> None:
        """An established object may still be judged by a fix from before its last sighting."""
        things = self.things()
        last = [int(self._graph.sightings(each.name)[-1, KEYFRAME]) for each in things]
        self._graph.hold(last + [each.fix.keyframe for each in things if each.fix])

    def hold_saved_poses(self, sightings: Floats, index: Mapping[str, int]) -> None:
        last = dict(sightings[:, [0, 1 + KEYFRAME]].astype(int).tolist())
        self._graph.hold(last[index[each.name]] for each in self.things())

    def judge(self, classes: Mapping[str, Floats]) -> None:
        """`classes` has each object's likelihoods."""
        measuring, known = self._measuring, self._catalogue.things
        opened = [o for o in self.things() if self._graph.has_pose(measuring.fix(o).keyframe)]
        self.pruned_upper = 0.0
        if opened:
            placed = {
                n: measuring.column(o, classes[n])
                for n, o in known.items()
                if measuring.is_placed(o)
            }
            opened.sort(key=lambda each: (each.name not in placed, each.tracks[0].source))
            rows = [self._row(each, each.name in placed, classes[each.name]) for each in opened]
            frequencies = class_frequencies(np.array(list(classes.values())))
            verdict, self.pruned_upper = judge(
                self._graph.joint, rows, list(placed.values()), frequencies
            )
            for thing, candidates in zip(opened, verdict, strict=True):
                thing.candidates, thing.can_wait = candidates, False

    def edits(self, live: set[str], time: float, stamp: float) -> Iterator[Edit]:
        """Joins what is sure, and what has waited long and is more likely not new."""
        catalogue, things = self._catalogue, self.things()
        self.open = {each.name: None for each in things}
        waiting = [each for each in things if each.name not in live]
        overdue = {
            *waiting[:-_MOST_WAITING],
            *(o for o in waiting if time - o.seen > _LONGEST_WAIT),
        }
        for thing in things:
            if thing.name not in self.open or not thing.candidates:
                continue
            shares: Counter[str] = Counter()
            for name, (probability, _, _) in thing.candidates.items():
                shares.update({catalogue.resolve(name): probability})
            ((best, share),) = shares.most_common(1)
            target = catalogue.things.get(best)
            # Waiting lets later tracks correct a drift. Among established objects there is none.
            is_over = thing.name not in live and target is not None and target.is_established
            is_ripe = share > (_LIKELY if is_over else SETTLED)
            is_ripe |= thing in overdue and shares[thing.name] < 0.5
            if (
                is_ripe
                and target
                and target is not thing
                and not target.moves
                and best not in catalogue.rivals(thing.tracks)
            ):
                merge = catalogue.join(thing, target, stamp, self._closes_loop(thing, target))
                self.open.pop(merge.absorbed, None)
                self.open.pop(merge.into, None)
                yield Join(merge.absorbed, merge.into)
            elif thing in overdue or thing.is_established:
                del self.open[thing.name]

    def _closes_loop(self, thing: Thing, target: Thing) -> bool:
        (here, _), (there, _) = (self._graph.point(each.name) for each in (thing, target))
        if not (self._measuring.is_placed(thing) and thing.shape):
            return False
        return math.dist(here, there) > _LOOP * math.sqrt(np.trace(thing.shape[1][:2, :2]))

    def _row(self, thing: Thing, is_placed: bool, classes: Floats) -> Row:
        catalogue, measuring = self._catalogue, self._measuring
        fix = (
            measuring.placed_fix(thing)
            if len(thing.tracks) > 1 and is_placed
            else measuring.fix(thing)
        )
        density = measuring.log_density(fix, thing.tracks[-1])
        hints = catalogue.log_hints(thing.tracks)
        return Row(thing.name, fix, density, classes, catalogue.rivals(thing.tracks), hints)

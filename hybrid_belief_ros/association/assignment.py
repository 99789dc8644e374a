"""Joint data association: which mapped object each open one is, if it is not new."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, islice

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ..core import tuning
from ..core.arrays import Floats, Indices, Mask, least, ranks
from ..geometry.graph import Graph
from ..geometry.joint import JointGaussian
from ..geometry.landmark import KEYFRAME
from .edits import Join
from .labels import Labels
from .likelihood import Comparison, Likelihood
from .records import CERTAIN, MapObject, Odds
from .search import NONE, Options, Retained, marginals, search

# Gating also drops a candidate whose log odds against a new object are below this.
_LEAST_LOG_ODDS = math.log(1e-3)
_SMALL_GROUP = 16  # Open objects. A larger group is searched with a narrower beam.
_MOST_IN_VIEW = 96  # Open objects in one review, whose memory grows as the square of this.


@dataclass(frozen=True, eq=False)
class CandidatePairs:
    """The pairs that one review compares: open objects (rows) and their candidates (columns)."""

    rows: list[MapObject]
    columns: list[MapObject]
    row: Indices
    column: Indices
    """`row` and `column` are `[pair]`, and index `rows` and `columns`. They are sorted by row."""
    is_hinted: Mask
    """`[pair]`: whether the detector last gave the open object's track id to the candidate."""

    @property
    def names(self) -> list[str]:
        return [each.name for each in (*self.rows, *self.columns)]


class JointAssociation:
    """Decides jointly which known object each new track is, if any.

    Every new track begins as an *open* object, so nothing has to be decided in a hurry.

    At each review the open objects are gated against their neighbours, and a beam search finds the
    likeliest joint assignments (compare Neira and Tardós, 2001). An object stays open, with its
    rival answers published, until one answer is sure or there is no room to wait any longer.
    """

    def __init__(self, graph: Graph, labels: Labels, likelihood: Likelihood) -> None:
        self._graph, self._labels, self._likelihood = graph, labels, likelihood
        self._across_drift: set[tuple[MapObject, MapObject]] = set()
        self._turn = 0

    def candidate_pairs(
        self, live: set[str], positions: Floats, placed: list[MapObject]
    ) -> CandidatePairs:
        """Pairs each open object with its nearest neighbours, and with those that had its id.

        `live` names the objects that are still being tracked. `positions` are those of the `placed`
        objects, among which the neighbours are sought.
        """
        labels, graph = self._labels, self._graph
        waiting = [labels.objects[name] for name in labels.open]
        waiting = [each for each in waiting if not each.moves and each.existence.sightings]
        ended = [each for each in waiting if each.name not in live]
        # Each review handles a bounded number of objects, and prefers those in view.
        in_view = [each for each in waiting if each.name in live]
        if len(in_view) > _MOST_IN_VIEW:  # Successive reviews go through them in turn.
            self._turn = (self._turn + _MOST_IN_VIEW) % len(in_view)
            in_view = (in_view[self._turn :] + in_view)[:_MOST_IN_VIEW]
        rows = in_view + ended[: 2 * tuning.MOST_UNDECIDED]
        rows.sort(key=lambda each: each.tracks[0].source)
        pairs, columns = [], dict[MapObject, int]()
        for n, each in enumerate(rows):
            rivals, hints = labels.rivals(each.tracks), labels.hinted(each.tracks)
            is_placed = graph.point(each.name)[1]
            nearest = least(self._gaps(each, positions), 4 * tuning.MOST_CANDIDATES)
            found = (
                other
                for other in dict.fromkeys([*hints, *map(placed.__getitem__, nearest.tolist())])
                if other.name not in rivals
                and (other not in hints or graph.point(other.name)[1])
                # Two open objects are paired in one direction only, or their join would be counted
                # twice.
                and (not is_placed or other.name not in labels.open or _rank(other) > _rank(each))
            )
            for other in islice(found, tuning.MOST_CANDIDATES + 1):
                pairs.append((n, columns.setdefault(other, len(columns)), other in hints))
        row, column, is_hinted = np.reshape(pairs, (-1, 3)).astype(np.intp).T
        return CandidatePairs(rows, list(columns), row, column, is_hinted > 0)

    def associate(self, to_compare: CandidatePairs, joint: JointGaussian) -> None:
        """Gates and searches the pairs, and sets each open object's candidate probabilities."""
        rows, columns, self._across_drift = to_compare.rows, to_compare.columns, set()
        for each in rows:
            each.candidates, each.pruned_upper = {each.name: CERTAIN}, 0.0
        is_local = [np.array([o.name in joint for o in each], bool) for each in (rows, columns)]
        usable = is_local[0][to_compare.row] & is_local[1][to_compare.column]
        if not usable.any():
            return
        row, column, is_hinted = (
            each[usable] for each in (to_compare.row, to_compare.column, to_compare.is_hinted)
        )
        pairs = self._likelihood.compare(joint, rows, columns, row, column)
        hints = is_hinted * math.log(tuning.OLD_ID_ODDS)
        pairs.log_odds[:] += hints
        gated = (pairs.sigmas < tuning.GATE_SIGMAS) & (pairs.log_total + hints > _LEAST_LOG_ODDS)
        # After a long drift, the right candidate may not be among the nearest at all. An object
        # with too many in its gate is left to the constellation matcher.
        is_vague = np.bincount(row, gated & (pairs.drift > 1))[row] > tuning.MOST_CANDIDATES
        order = np.lexsort([-pairs.log_total - hints, ~gated, row])
        gated[order] &= ranks(row[order, None].astype(float)) < tuning.MOST_OPTIONS
        if len(kept := np.flatnonzero(gated & (is_hinted | ~is_vague))):
            ours, theirs = [rows[n] for n in row[kept]], [columns[n] for n in column[kept]]
            is_far = pairs.is_far[kept] & ~is_hinted[kept]
            is_far &= ~self._search(joint, ours, theirs, pairs, kept)
            self._across_drift = set(compress(zip(ours, theirs, strict=True), is_far))

    def joins(
        self, to_compare: CandidatePairs, live: set[str], stamp: float, at_end: bool
    ) -> Iterator[Join]:
        """Joins the objects whose answer is sure, and closes those that are surely new.

        `at_end`, no more evidence is to come, so the tracks that have ended wait no longer.
        """
        labels = self._labels
        ended = [each for each in to_compare.rows if each.name not in live]
        undecided = [each for each in ended if each.distinct <= tuning.LIKELY]
        overdue = set(undecided if at_end else undecided[: -tuning.MOST_UNDECIDED])
        for each in to_compare.rows:
            if each.name not in labels.open:
                continue
            others = [(odds[0], name) for name, odds in each.candidates.items()]
            probability, name = max((o for o in others if o[1] != each.name), default=(0.0, ""))
            is_live = each.name in live
            target = labels.objects.get(name)
            if (each, target) in self._across_drift:
                # A join across a long drift bends the whole path to fit itself, so a wrong one
                # would hardly be detected. It must be as sure as a loop closure.
                is_taken = probability > tuning.PLACE_SURE and each.existence.is_there > 0.5
            elif is_live:
                is_taken = probability > tuning.SURE
                is_taken &= each.existence.sightings >= tuning.REVIEW_FRAMES[0]
            else:
                is_taken = probability > tuning.LIKELY
                # An object that can wait no longer takes its likeliest match, as that is better
                # than a duplicate on the map. A ray with no depth does not: it is not published,
                # and a wrong join would pull the other object to a false depth.
                if each in overdue and self._has_place(each):
                    is_taken |= each.distinct < 0.5
            if target and is_taken:
                if name not in labels.rivals(each.tracks):
                    yield self._join(each, target, stamp)
            elif not is_live and (each.distinct > tuning.LIKELY or each in overdue):
                labels.close(each)

    def _has_place(self, each: MapObject) -> bool:
        """Whether its position is known, from triangulation or from a range."""
        return self._graph.point(each.name)[1] or self._likelihood.description(each).is_ranged

    def _join(self, each: MapObject, target: MapObject, stamp: float) -> Join:
        gap = math.dist(*(self._graph.point(o.name)[0] for o in (each, target)))
        is_placed = self._graph.point(each.name)[1]
        usual = self._likelihood.usual_distance(each)
        is_far = is_placed and gap > usual / 2
        earlier, later = sorted([each, target], key=lambda o: o.tracks[0].source)
        returned = int(self._graph.sightings(later.name)[0, KEYFRAME])
        seen = self._graph.sightings(earlier.name)[:, KEYFRAME]
        left = int(seen[seen <= returned].max(initial=0))
        if np.diff(self._graph.odometer([left, returned])) < tuning.VISIT_GAP * usual:
            later.tracks[0].is_visit = False  # The robot had not gone away since it saw the object.
        merge = self._labels.join(each, target, stamp, is_far)
        return Join(merge.absorbed, merge.into, is_far)

    def _gaps(self, each: MapObject, positions: Floats) -> Floats:
        """How far each position is from an object, or from its ray if it has no depth."""
        point, is_placed = self._graph.point(each.name)
        ray = self._graph.ray(each.name)
        if is_placed or not math.isnan(ray.measured_range):
            return np.hypot(*(positions - point).T)
        pose = self._graph.poses([ray.keyframe])[0]
        offsets = (positions - pose[:2]) @ [1, 1j] * np.exp(-1j * (pose[2] + ray.bearing))
        mean, sigma = ray.log_depth_moments()
        depths = (np.log(np.abs(offsets) + 1e-9) - mean) / max(sigma, 0.1)
        return np.hypot(np.angle(offsets), 0.1 * depths)

    def _search(
        self,
        joint: JointGaussian,
        ours: list[MapObject],
        theirs: list[MapObject],
        pairs: Comparison,
        kept: Indices,
    ) -> Mask:
        """Searches each independent group of open objects apart, so that each has its own bound.

        Returns which pairs belong to a constellation whose place is sure.
        """
        names, others = (np.array([o.number for o in each]) for each in (ours, theirs))
        own_names, their_names = ([o.name for o in each] for each in (ours, theirs))
        shared = joint.offsets(own_names, pairs.points[kept], their_names)
        noise, margins = pairs.noise[kept], np.sqrt(pairs.margin[kept])
        shared *= np.outer(margins, margins)[:, None, :, None]
        # Two objects that were seen in one frame cannot both join the same third one. And an object
        # that joins another cannot itself be joined, so that each grouping is counted once.
        rivals = {each: self._labels.rivals(each.tracks) for each in set(ours)}
        conflicts = others[:, None] == others
        for a, b in np.argwhere(conflicts).tolist():
            conflicts[a, b] = ours[b].name in rivals[ours[a]]
        conflicts |= (names[:, None] == others) | (others[:, None] == names)
        sigmas = np.sqrt(np.einsum("aiai->ai", shared) + np.einsum("aii->ai", noise))
        is_tied = np.abs(shared) > np.multiply.outer(tuning.INDEPENDENT_UNDER * sigmas, sigmas)
        is_tied = is_tied[:, 0] | is_tied[:, 1]
        linked = conflicts | is_tied[..., 0] | is_tied[..., 1] | (names[:, None] == names)
        count, groups = connected_components(csr_matrix(linked), directed=False)
        is_settled = np.zeros(len(kept), dtype=bool)
        for group in range(count):
            own = np.flatnonzero(groups == group)
            row = np.cumsum(np.r_[0, names[own[1:]] != names[own[:-1]]])
            options = Options(
                row,
                pairs.log_odds[kept[own]],
                pairs.residual[kept[own]],
                noise[own],
                shared.take(own, 0).take(own, 2),
                conflicts[np.ix_(own, own)],
            )
            retained = search(options, size := int(row[-1]) + 1, _beam_width(size))
            _set_candidates(
                [ours[n] for n in own], [their_names[n] for n in own], options, retained
            )
            is_settled[own[_sure_place(retained, pairs.is_far[kept[own]])]] = True
        return is_settled


def _beam_width(rows: int) -> int:
    """The number of assignments that the search keeps, which is smaller for a large group.

    No beam holds most of a large group's weight, so a wide one would only cost time there.
    """
    return round(tuning.BEAM_WIDTH * min(max((_SMALL_GROUP / rows) ** 2, 0.25), 1.0))


def _sure_place(found: Retained, is_far: Mask) -> Indices:
    """The best assignment's joins across a long drift, if surely at least one of them is right.

    Any single object may be a new one, so the robot can be surer of having returned to a place than
    it is of each join there.
    """
    best = found.choices[found.probabilities.argmax()]
    rows = np.flatnonzero((best != NONE) & is_far[best])
    agrees = (found.choices[:, rows] == best[rows]).any(axis=1)
    is_sure = found.probabilities @ agrees * (1 - found.pruned_upper) > tuning.PLACE_SURE
    return best[rows] if is_sure else rows[:0]


def _rank(each: MapObject) -> tuple[int, int]:
    """Orders objects so that, of two open ones, that with fewer or later tracks joins the other."""
    return len(each.tracks), -each.tracks[0].source


def _set_candidates(
    ours: list[MapObject], others: list[str], options: Options, found: Retained
) -> None:
    """Stores each candidate's probability, with bounds that allow for the pruned assignments.

    The lower bound holds if none of those takes the candidate, and the upper if all of them do.
    """
    row, pruned = options.row, found.pruned_upper
    retained = found.probabilities @ (found.choices[:, row] == np.arange(len(row)))
    shares = np.column_stack([marginals(options, found), retained * (1 - pruned)])
    rests = np.column_stack([np.bincount(row, each) for each in shares.T])

    def bounded(share: float, lower: float) -> Odds:
        return clip(share), clip(lower), clip(lower + pruned)

    def clip(value: float) -> float:
        return min(max(value, 0.0), 1.0)

    for each, other, share, n in zip(ours, others, shares.tolist(), row.tolist(), strict=True):
        each.candidates[each.name] = bounded(*([1, 1 - pruned] - rests[n]).tolist())
        each.candidates[other], each.pruned_upper = bounded(*share), pruned

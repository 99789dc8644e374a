"""Where one map lies on another, and which of their objects are the same.

Each map has drifted in its own way, so no one transform need fit them everywhere. The second map
is cut into *patches*, and the constellation matcher lays each on the first map.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from ..association.description import describe
from ..core import se2, tuning
from ..core.arrays import Floats, Indices
from ..core.errors import HybridBeliefError
from ..core.outputs import RobotBelief
from ..localisation.constellation import Constellation, ReferenceMap
from ..localisation.matching import Alignment, place, rivals
from ..maps.hybrid_map import HybridMap

Likeness = Callable[[Sequence[str], Sequence[str]], Floats]
"""Gives `[object of the second map, object of the first]`: the log odds that the two are one
object, from everything except their positions.
"""
Pairs = dict[str, tuple[str, float]]
"""For objects of the second map: the same one in the first, and the probability of that."""

_CORE = 6  # Every object is among this many nearest to the centre of some patch.
# The sigma of a patch's deformation, as a fraction of the distance from its centre.
_BENDING = 0.01
# The sigma by which two patches' transforms differ: radians of yaw, and metres per metre apart.
_DRIFT = 0.03
# A fit elsewhere with this fraction of the best fit's log odds makes the match ambiguous.
_RIVAL = 0.5
# The fraction that must be paired, of the objects that lie where the other map has looked.
_LEAST_SHARED = 0.3


class NoFit(HybridBeliefError):
    """Two maps cannot be merged, though a third might yet link them."""


class NoOverlap(NoFit):
    """No place was found where one map fits on the other."""


@dataclass(frozen=True, eq=False)
class Patch:
    """Some objects about a point of the second map. The nearest is first."""

    centre: Floats
    names: list[str]
    seen: Constellation


@dataclass(frozen=True, eq=False)
class PatchFit:
    """One patch, laid on the first map."""

    patch: Patch
    placing: Alignment
    log_odds: float
    """Of this place, against all other places and against the patch not being on the map."""

    @property
    def first_T_second(self) -> Floats:
        return se2.compose(self.placing.pose, [*-self.patch.centre, 0.0])


class OverlapSearch:
    """Matches patches of the second map's objects `names` against the first map's `atlas`."""

    def __init__(
        self,
        atlas: ReferenceMap,
        second: HybridMap,
        names: Sequence[str],
        likeness: Likeness,
        sharpness: float = 1.0,
    ) -> None:
        """`sharpness` scales how far apart one object's positions in the two maps may be."""
        self._atlas = atlas = atlas.sharpened(sharpness)
        self._patches: list[Patch] = []
        if atlas.names and names:
            self._patches = list(_patches(atlas, second, names, likeness, sharpness))

    def find(self, attempts: int) -> tuple[list[PatchFit], float]:
        """Searches with no prior. Returns the sure fits, best first, and the best's probability.

        Each patch, in each of the caller's `attempts`, is another chance of a false fit, so the
        threshold has a Bonferroni correction. Patches with the same objects, as in a small map,
        count once. Raises `NoOverlap` if no fit is sure, and `NoFit` if two places fit.
        """
        groups = {frozenset(each.names) for each in self._patches}
        log_chances = math.log(attempts * max(len(groups), 1))
        least = log_chances - math.log1p(-tuning.PLACE_SURE)
        found = [(each, rivals(self._atlas, each.seen)) for each in self._patches]
        fits = sorted((_best(*each) for each in found if each[1]), key=lambda fit: -fit.log_odds)
        if not (sure := [each for each in fits if each.log_odds > least]):
            for patch, ranked in found:
                if len(ranked) > 1 and ranked[1][0].log_odds > least:
                    raise _two_ways(*(PatchFit(patch, placing, 0.0) for placing, _ in ranked[:2]))
            raise NoOverlap(
                "they do not overlap, or only in even rows that would fit anywhere: "
                "no group of objects surely lies on both"
            )
        agreed = sure[:1]
        for each in sure[1:]:
            if self._agrees(each, agreed):
                agreed.append(each)
        for each in sure:
            if each.log_odds > _RIVAL * sure[0].log_odds and not self._agrees(each, agreed):
                raise _two_ways(sure[0], each)
        return agreed, float(expit(sure[0].log_odds - log_chances))

    def spread(self, fits: list[PatchFit], first_T_second: Floats | None = None) -> list[PatchFit]:
        """Adds the patches that fit under a prior from the nearest fitted patch, the nearest first.

        While there is no fit yet, the prior comes from `first_T_second`.
        """
        fits, done = list(fits), {each.patch for each in fits}
        waiting = [each for each in self._patches if each not in done]
        while waiting:
            gaps = [self._nearest(each.centre, fits)[0] for each in waiting]
            patch = waiting.pop(int(np.argmin(gaps)))
            gap, neighbour = self._nearest(patch.centre, fits)
            transform = neighbour.first_T_second if neighbour else first_T_second
            assert transform is not None
            prior = self._prior(transform, patch.centre, gap if neighbour else 0.0)
            ranked = rivals(self._atlas, patch.seen, prior, tuning.DRIFT_MARGIN)
            if ranked and ranked[0][1] > tuning.PLACE_SURE:
                fits.append(_best(patch, ranked))
        return fits

    def in_place(self) -> list[PatchFit]:
        """Matches each patch where it lies, for two maps that have already been solved together."""
        tolerance, fits = self._atlas.tolerance, []
        covariance = np.diag([tolerance, tolerance, _BENDING]) ** 2
        for each in self._patches:
            placing = place(self._atlas, each.seen, np.r_[each.centre, 0.0], covariance)
            fits.append(PatchFit(each, placing, placing.log_odds))
        return fits

    def pairs(self, fits: list[PatchFit], least: float) -> Pairs:
        """Pairs objects one to one, from the matches whose probability is over `least`.

        Matches nearest to a patch's centre go first, as they are the surest, and then the
        likeliest.
        """
        offers = [
            (share, -n, each.patch.names[n], self._atlas.names[mapped])
            for each in fits
            for n, (mapped, share) in each.placing.matches.items()
            if share > least
        ]
        result, taken = Pairs(), set[str]()
        for share, _, name, into in sorted(offers, key=lambda o: (o[1], o[0]), reverse=True):
            if name not in result and into not in taken:
                result[name] = into, share
                taken.add(into)
        return result

    def check(self, fits: list[PatchFit], pairs: Pairs) -> None:
        """Raises `NoOverlap` if too few of the objects around the fits are paired.

        Two similar rooms fit each other, but the rest of their buildings does not.
        """
        covered = set[str]()
        for each in self._patches:
            gap, fit = self._nearest(each.centre, fits)
            if fit and gap < np.hypot(*each.seen.points.T).max() * 2:
                points = se2.transform(fit.first_T_second, each.centre + each.seen.points[:_CORE])
                covered.update(np.array(each.names[:_CORE])[self._atlas.covers(points)])
        if len(covered & pairs.keys()) < _LEAST_SHARED * len(covered):
            raise NoOverlap(
                f"they do not overlap: where they fit best, only {len(covered & pairs.keys())} of "
                f"{len(covered)} objects that both should have are on both"
            )

    def _nearest(self, centre: Floats, fits: list[PatchFit]) -> tuple[float, PatchFit | None]:
        gaps = ((math.dist(centre, each.patch.centre), each) for each in fits)
        return min(gaps, key=lambda each: each[0], default=(math.inf, None))

    def _prior(self, first_T_second: Floats, centre: Floats, gap: float) -> RobotBelief:
        shift = self._atlas.tolerance + _DRIFT * gap
        pose = se2.compose(first_T_second, np.r_[centre, 0.0])
        return RobotBelief(pose, np.diag([shift, shift, _DRIFT]) ** 2)

    def _agrees(self, fit: PatchFit, others: list[PatchFit]) -> bool:
        gap, neighbour = self._nearest(fit.patch.centre, others)
        assert neighbour is not None
        prior = self._prior(neighbour.first_T_second, fit.patch.centre, gap)
        x, y, turn = se2.between(prior.pose, fit.placing.pose) / np.sqrt(
            prior.covariance.diagonal()
        )
        return math.hypot(x, y, turn) < tuning.GATE_SIGMAS * tuning.DRIFT_MARGIN / 2


def _best(patch: Patch, ranked: list[tuple[Alignment, float]]) -> PatchFit:
    best, *others = (placing for placing, _ in ranked)
    rest = np.logaddexp.reduce([math.log(tuning.NEW_PLACE_ODDS), *(o.log_odds for o in others)])
    return PatchFit(patch, best, best.log_odds - rest)


def _two_ways(one: PatchFit, other: PatchFit) -> NoFit:
    there = se2.compose(other.first_T_second, np.r_[one.patch.centre, 0.0])
    x, y, turn = se2.between(one.placing.pose, there).tolist()
    return NoFit(
        f"they fit in two ways, {math.hypot(x, y):.3g} m and {abs(math.degrees(turn)):.0f}° apart; "
        "extend one of them to something that tells the two places apart"
    )


def _patches(
    atlas: ReferenceMap,
    world: HybridMap,
    names: Sequence[str],
    likeness: Likeness,
    sharpness: float,
) -> Iterator[Patch]:
    points = world.positions(names)
    errors = np.array([describe(world.config, world.geometry, name).lasting for name in names])
    size = min(len(names), tuning.CONSTELLATION_SIZES[1])
    neighbours: Indices = KDTree(points).query(points, range(1, size + 1))[1]
    is_waiting = np.ones(len(names), dtype=bool)
    for centre, members in zip(points, neighbours, strict=True):
        if not is_waiting[members[0]]:
            continue
        is_waiting[members[:_CORE]] = False
        own, arms = [names[n] for n in members], points[members] - centre
        blocks = errors[members] + (_BENDING**2 * (arms**2).sum(axis=1))[:, None, None] * np.eye(2)
        covariance = np.einsum("ab,aij->aibj", np.eye(size), sharpness**2 * blocks)
        # The two maps may differ slightly in scale.
        covariance += np.multiply.outer(arms, arms) * tuning.SCALE_ERROR**2
        yield Patch(
            centre, own, Constellation.among(arms, covariance, atlas, likeness(own, atlas.names))
        )

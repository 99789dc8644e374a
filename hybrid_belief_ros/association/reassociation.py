"""Re-association: checking earlier decisions of data association against the improved map."""

import math
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from ..core import tuning
from ..core.arrays import Floats
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.landmark import ELEVATION, HEIGHT, KEYFRAME, SOURCE
from ..geometry.reinitialisation import squared_errors
from ..tracking.appearance import log_height_odds
from .labels import Labels
from .likelihood import Likelihood
from .records import MapObject, Track

_NEIGHBOURS = 3  # How many objects near its owner a track is compared with.
# The squared error, in sigmas, at which a track is as likely to belong to no mapped object.
_OUTLIER_SQUARED_ERROR = tuning.OUTLIER_VARIANCE * tuning.GATE_SIGMAS**2


def _log_fit(squares: Any) -> Any:
    """The log likelihood of a squared error, under a mixture of usual and outlier noise."""
    wild = math.log(tuning.OUTLIER_TRACKS / tuning.OUTLIER_VARIANCE)
    return np.logaddexp(-squares / 2, wild - squares / (2 * tuning.OUTLIER_VARIANCE))


class Reassociation:
    """Finds the objects and tracks that joint association should look at again.

    It joins nothing.
    """

    def __init__(self, config: Config, graph: Graph, labels: Labels, model: Likelihood) -> None:
        self._config, self._graph, self._labels, self._likelihood = config, graph, labels, model

    def reopen_duplicates(self, positions: Floats, placed: list[MapObject]) -> None:
        """Reopens the objects that stand close together and were never seen in one frame."""
        sigmas = [math.sqrt(np.trace(self._likelihood.description(o).lasting)) for o in placed]
        reaches = 2 * tuning.GATE_SIGMAS * np.array(sigmas)
        for each, near in zip(
            placed, KDTree(positions).query_ball_point(positions, reaches), strict=True
        ):
            others = {placed[n].name for n in near} - {each.name}
            # Two surveyed objects are always distinct. If the neighbour is a duplicate that a
            # sensor made, it is reopened in its own turn.
            if others and self._graph.is_surveyed(each.name):
                continue
            for other in others:
                if self._coincide(each, self._labels.objects[other]):
                    self._labels.allow_join(each, self._labels.objects[other])
            if others and others - self._labels.rivals(each.tracks):
                self._labels.open[each.name] = None

    def _coincide(self, one: MapObject, other: MapObject) -> bool:
        """Whether two objects fill the same space, and so are one even if a frame showed both."""
        ours, theirs = map(self._likelihood.description, (one, other))
        gap = math.dist(*(self._graph.point(each.name)[0] for each in (one, other)))
        size = math.exp(np.minimum(ours.log_size, theirs.log_size))
        return math.hypot(gap, ours.height - theirs.height) < 2 * tuning.DOUBLE_BOX * size

    def doubtful_tracks(self, positions: Floats, placed: list[MapObject]) -> list[Track]:
        """The tracks that should leave their objects, the most doubtful first."""
        tree, found = KDTree(positions), list[tuple[float, Track]]()
        for each, point in zip(placed, positions, strict=True):
            if len(each.tracks) > 1:
                nearest = tree.query(point, range(1, min(len(placed), 1 + _NEIGHBOURS) + 1))[1]
                others = [n for n in nearest if placed[n] is not each and placed[n].is_listed]
                points = np.vstack([point, positions[others]])
                found += self._doubts(each, [placed[n] for n in others], points)
        found.sort(key=itemgetter(0))
        return [track for _, track in found[: tuning.MOST_UNDECIDED]]

    def _doubts(
        self, owner: MapObject, others: list[MapObject], points: Floats
    ) -> list[tuple[float, Track]]:
        """The owner's tracks that are in doubt, each with its probability of belonging there.

        A track may have joined before its neighbours were mapped. So it is weighed against them
        again on the smoothed path, and its published probability is lowered to what that gives.
        """
        rows, model, labels = self._graph.sightings(owner.name), self._likelihood, self._labels
        poses = self._graph.poses(rows[:, KEYFRAME].astype(int).tolist())
        squares = squared_errors(self._config, points, poses, rows) / tuning.COVARIANCE_MARGIN
        names = [each.name for each in (owner, *others)]
        classes = model.classes.class_likelihoods(names)
        log_priors = np.log([each.visits / owner.visits for each in (owner, *others)]) / 2
        sizes = {t: np.count_nonzero(rows[:, SOURCE] == t.source) for t in owner.tracks}
        described = [model.description(each) for each in (owner, *others)]
        heights, variances = np.array([(o.height, o.height_variance) for o in described]).T
        distances = np.linalg.norm(points[:, None] - poses[:, :2], axis=-1)
        rises = rows[:, HEIGHT] + distances * np.tan(rows[:, ELEVATION]) - heights[:, None]
        doubtful = []
        tables = np.array([squares, rises, distances])
        for track in filter(sizes.get, sizes):
            own, rise, distance = np.median(tables[..., rows[:, SOURCE] == track.source], axis=2)
            # The track has pulled its owner's estimate toward itself, so its error there is scaled
            # up.
            own[0] /= max(1 - sizes[track] / len(rows), 0.5) ** 2
            scores = np.full(classes.shape[1], 1e-9) + track.scores
            log_odds = model.log_class_odds(scores[None] / scores.sum(), classes)[0] + _log_fit(own)
            log_odds += log_priors + log_height_odds(rise, 2 * variances, distance)
            log_odds[list(map(labels.rivals([track]).__contains__, names))] = -np.inf
            *shares, of_none = softmax([*log_odds, _log_fit(_OUTLIER_SQUARED_ERROR)]).tolist()
            if shares[0] < min(labels.owner_probability(track), tuning.SURE):
                odds = zip([*names, ""], [*shares, of_none], strict=True)
                track.candidates = {name: (share, 0.0, 1.0) for name, share in odds}
            # A track that left and came back stays until its object is much better known.
            left, sightings = track.left
            is_due = (
                labels.resolve(left) != owner.name or owner.existence.sightings >= 2 * sightings
            )
            if is_due and (share := labels.owner_probability(track)) < tuning.LIKELY:
                doubtful.append((share, track))
        # Most tracks stay, so that there is still an object for the others to go back to.
        count = sum(map(bool, sizes.values()))
        doubtful.sort(key=lambda each: (each[0], sizes[each[1]]))
        return doubtful[: min(math.ceil(count / 4), count - 1)]

"""Where in an atlas a constellation may lie, and the evidence for each place."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..association.search import NONE, Options, search
from ..core import se2
from ..core.arrays import Floats
from ..geometry.snapshot import lever
from .landscape import Atlas, Constellation

_NOVEL = 0.1  # The share of objects that the map lacks, where it has looked.
_NOVEL_BEYOND = 0.3  # The same where it has not, for a robot that is lost.
_CANDIDATES, _WIDTH, _GATE = 5, 16, 20.0
_ANCHORS, _MOST_PROPOSALS, _MOST_RIVALS = 12, 4000, 8


class Placing(NamedTuple):
    pose: Floats
    """Of the robot in the map."""
    covariance: Floats
    log_odds: float
    """Of the constellation, against its being of some other place."""


def place(
    atlas: Atlas, seen: Constellation, pose: Floats, covariance: Floats, beyond: float = 1.0
) -> Placing:
    """From a Gaussian prior, summed over the ways to match the objects.

    `beyond` is the share of unmapped objects to expect where the map has not looked.
    """
    found = _linear(atlas, seen, pose, pose, covariance, beyond)
    if abs(se2.wrap(found.pose[2] - pose[2])) > 0.05:
        found = _linear(atlas, seen, found.pose, pose, covariance, beyond)
    return found


def rivals(atlas: Atlas, seen: Constellation) -> list[Placing]:
    """The best distinct poses, with odds under a prior that is even over the whole map."""
    broad = np.diag([0.15 * atlas.distance] * 2 + [0.15]) ** 2
    found = list[Placing]()
    log_volume = 0.5 * np.linalg.slogdet(math.tau * broad)[1] - math.log(math.tau * atlas.area)
    poses = _proposals(atlas, seen)
    for _ in range(_MOST_RIVALS):
        if not len(poses):
            break
        each = place(atlas, seen, poses[0], broad, _NOVEL_BEYOND)
        if not any(is_near(atlas, each.pose, other.pose) for other in found):
            found.append(each._replace(log_odds=each.log_odds + log_volume))
        poses = poses[~(is_near(atlas, poses, poses[0]) | is_near(atlas, poses, each.pose))]
    return sorted(found, key=lambda each: -each.log_odds)


def is_near(atlas: Atlas, poses: Floats, pose: Floats) -> np.ndarray:
    """Whether they are one answer, as far as the objects in view can tell."""
    shift = np.linalg.norm((poses - pose)[..., :2], axis=-1)
    turn = se2.wrap(poses[..., 2] - pose[2])
    return np.hypot(shift / atlas.distance, turn) < 0.25


def _proposals(atlas: Atlas, seen: Constellation) -> Floats:
    """Poses that lay two seen objects on two mapped ones, the best first by a rough score."""
    count = len(seen.points)
    blocks = np.einsum("aibi->ab", seen.covariance) / 2
    apart = blocks.diagonal()[:, None] + blocks.diagonal() - 2 * blocks + 2 * atlas.tolerance**2
    lengths = np.linalg.norm(seen.points[:, None] - seen.points, axis=-1)
    pairs = sorted(
        itertools.combinations(range(count), 2), key=lambda p: -(lengths[p] ** 2) / apart[p]
    )
    uses = np.zeros(count)
    poses = [np.zeros((0, 3))]
    scores = [np.zeros(0)]
    for a, b in pairs:
        if len(poses) > _ANCHORS or max(uses[a], uses[b]) >= 3:  # It may not be on the map.
            continue
        uses[[a, b]] += 1
        slack = 3 * math.sqrt(apart[a, b])
        ends = atlas.tree.query_pairs(lengths[a, b] + slack, output_type="ndarray")
        first, second = np.vstack([ends, ends[:, ::-1]]).T
        arms = atlas.points[second] - atlas.points[first]
        odds = seen.log_odds[a, first] + seen.log_odds[b, second]
        fitting = np.flatnonzero((np.hypot(*arms.T) > lengths[a, b] - slack) & np.isfinite(odds))
        chosen = fitting[np.argsort(-odds[fitting], kind="stable")[:_MOST_PROPOSALS]]
        x, y = seen.points[b] - seen.points[a]
        middle = seen.points[[a, b]].mean(axis=0)
        own = np.zeros((len(chosen), 3))
        own[:, 2] = se2.wrap(np.arctan2(arms[chosen, 1], arms[chosen, 0]) - math.atan2(y, x))
        own[:, :2] = atlas.points[first[chosen]] + arms[chosen] / 2 - se2.transform(own, middle)
        gaps, nearest = atlas.tree.query(se2.transform(own[:, None], seen.points))
        variances = np.maximum(apart[a], apart[b]) * (
            1 + (np.minimum(lengths[a], lengths[b]) / max(lengths[a, b], 1e-3)) ** 2
        )
        fits = (
            seen.log_odds[np.arange(count), nearest]
            - gaps**2 / (2 * variances)
            - np.log(math.tau * variances)
        )
        poses.append(own)
        scores.append(np.logaddexp(fits, math.log(_NOVEL)).sum(axis=1))
    return np.vstack(poses)[np.argsort(-np.concatenate(scores), kind="stable")]


def _linear(
    atlas: Atlas, seen: Constellation, at: Floats, pose: Floats, covariance: Floats, beyond: float
) -> Placing:
    """Linearised about the pose `at`."""
    points = se2.transform(at, seen.points)
    turn = se2.rotation(at[2])
    count = len(seen.points)
    arms = lever(points - at[:2])
    offset = np.append(pose[:2] - at[:2], se2.wrap(pose[2] - at[2]))
    shared = np.einsum("ij,ajbk,lk->aibl", turn, seen.covariance, turn)
    shared += np.einsum("aij,bkj->aibk", arms @ covariance, arms)
    noise = (atlas.tolerance**2 + (0.02 * np.hypot(*seen.points.T)) ** 2)[:, None, None] * np.eye(2)
    residuals = atlas.points - (points + arms @ offset)[:, None]
    precisions = np.linalg.inv(np.einsum("aiaj->aij", shared) + noise)
    chi2 = ((residuals @ precisions) * residuals).sum(axis=-1)
    novel = np.where(atlas.covers(points), _NOVEL, beyond)

    ranked = np.argsort(chi2 / 2 - seen.log_odds, axis=1)[:, :_CANDIDATES]
    row = np.repeat(np.arange(count), ranked.shape[1])
    column = ranked.ravel()
    kept = (chi2[row, column] < _GATE) & np.isfinite(seen.log_odds[row, column])
    row, column = row[kept], column[kept]
    if not len(row):
        return Placing(pose, covariance, float(np.log(novel).sum()))
    # The search takes three entries. The third is idle, and has a density of one.
    own_noise = np.pad(noise[row], [(0, 0), (0, 1), (0, 1)]) + np.diag([0, 0, 1 / math.tau])
    options = Options(
        row,
        seen.log_odds[row, column] + np.log((1 - _NOVEL) / novel[row]),
        np.pad(residuals[row, column], [(0, 0), (0, 1)]),
        own_noise,
        np.pad(shared[row][:, :, row], [(0, 0), (0, 1), (0, 0), (0, 1)]),
        column[:, None] == column,
    )
    retained = search(options, count, _WIDTH)
    steps = []
    spread = np.zeros((3, 3))
    for choices, probability in zip(retained.choices, retained.probabilities, strict=True):
        rows = row[taken := choices[choices != NONE]]
        total = shared[rows][:, :, rows].reshape(2 * len(rows), 2 * len(rows))
        total += np.diag(noise[rows, 0, 0].repeat(2))
        cross = arms[rows].reshape(-1, 3) @ covariance
        gain = np.linalg.solve(total, cross).T
        steps.append(gain @ residuals[rows, column[taken]].ravel())
        spread += probability * (covariance - gain @ cross + np.outer(steps[-1], steps[-1]))
    step = retained.probabilities @ np.array(steps)
    found = np.append(pose[:2] + step[:2], se2.wrap(pose[2] + step[2]))
    return Placing(found, spread - np.outer(step, step), retained.log_weight + np.log(novel).sum())

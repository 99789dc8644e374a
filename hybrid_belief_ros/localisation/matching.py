"""The constellation matcher: where in a piece of map the objects about the robot may lie.

Loop closing and relocalisation in a saved map differ only in the prior on the robot's pose.
"""

import cmath
import itertools
import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..association.search import NONE, Options, mahalanobis, search
from ..core import se2, tuning
from ..core.arrays import Floats, Indices, Mask, least
from ..core.outputs import RobotBelief
from .constellation import Constellation, ReferenceMap

# Candidates for each object of the constellation, and the width of the beam search.
_CANDIDATES, _BEAM_WIDTH = 5, 16
# The pairs of seen objects that propose poses, and how many of them may share one object, since any
# one object may be unmapped.
_ANCHOR_PAIRS, _PAIRS_PER_OBJECT = 10, 3
# For each such pair: the poses proposed, the poses scored on all objects, and the further objects
# that screen the first down to the second.
_MOST_PROPOSALS, _MOST_SCORED, _SCREENING_OBJECTS = 2000, 30, 3
_NEARLY_AS_LIKELY = 1.0  # In log odds.
# The budget of proposals over all pairs. Short pairs have the fewest, and so come first.
_MOST_IN_ALL = 60_000
_MOST_RIVALS = 6  # Proposals that are refined by a full search.
_FEWEST_TO_FIX = 3  # Matches. Two give a pose, and a third checks it.


class Alignment(NamedTuple):
    """One alignment of a constellation with a map: a hypothesis of the robot's pose."""

    pose: Floats
    """The robot's pose in the map."""
    covariance: Floats
    log_odds: float
    """The log odds that the constellation is here, against its being in an unmapped place."""
    matches: dict[int, tuple[int, float]]
    """For objects of the constellation: the likeliest mapped one, and its probability."""


def rivals(
    atlas: ReferenceMap,
    seen: Constellation,
    prior: RobotBelief | None = None,
    margin: float = 1.0,
    beyond: float = 1.0,
) -> list[tuple[Alignment, float]]:
    """The best distinct poses with their probabilities. The rest is for a place off the map.

    Without a prior, the robot may be anywhere in the map. The prior's sigmas may be too small by
    the factor `margin`. `beyond` is as for `place`.
    """
    basin = np.diag([atlas.distance, atlas.distance, 1.0]) ** 2 * tuning.PROPOSAL_ERROR**2
    log_basin = 0.5 * np.linalg.slogdet(math.tau * basin)[1]

    # The drift is either as the noise has it, or far larger for some systematic error.
    covariances = np.multiply.outer([1.0, margin**2], prior.covariance if prior else basin) + basin
    precisions = np.linalg.inv(covariances)
    log_peaks = log_basin - np.linalg.slogdet(math.tau * covariances)[1] / 2 - math.log(2)

    def log_prior(poses: Floats) -> Floats:
        """The log of the mass in the basin about each pose."""
        if prior is None:
            return np.full(len(poses), log_basin - math.log(math.tau * atlas.area))
        offsets = poses - prior.pose
        offsets[:, 2] = se2.wrap(offsets[:, 2])
        squares = (offsets @ precisions * offsets) @ np.ones(3)
        is_gated, log_masses = squares[1] < tuning.GATE_SIGMAS**2, np.full(len(poses), -np.inf)
        log_masses[is_gated] = np.logaddexp(*(log_peaks[:, None] - squares[:, is_gated] / 2))
        return log_masses

    (poses, scores), found = _proposals(atlas, seen, log_prior, beyond), list[Alignment]()
    best_rough, decisive = scores.max(initial=-np.inf), -math.log1p(-tuning.PLACE_SURE)
    # A rough score treats the objects' errors as independent, and so undervalues a drifted path.
    # That only delays a loop closure. A lost robot has no prior and needs a match, so it also
    # refines poses that score badly.
    hopeless = 0.0 if prior else -2 * decisive
    for _ in range(_MOST_RIVALS):
        # A pose that is far behind the best is skipped. Rough scores can be too low or too high,
        # and a place that looks just like the best must never be missed. So the pose has to be
        # behind both the best rough score and the best refined one.
        best = min(max((each.log_odds for each in found), default=hopeless), best_rough - decisive)
        if not len(poses) or scores[0] < max(best - decisive, hopeless):
            break
        each = place(atlas, seen, poses[0], basin, beyond)
        each = each._replace(log_odds=each.log_odds + log_prior(each.pose[None])[0])
        if not any(is_near(atlas, each.pose, other.pose) for other in found):
            # Far from the objects that are matched, one match leaves room for several poses.
            alike = [each, *(other for other in found if _is_same_match(each, other))]
            found = [other for other in found if not _is_same_match(each, other)]
            found.append(max(alike, key=lambda placing: placing.log_odds))
        is_other = ~(is_near(atlas, poses, poses[0]) | is_near(atlas, poses, each.pose))
        poses, scores = poses[is_other], scores[is_other]
    found.sort(key=lambda each: -each.log_odds)
    shares = softmax([*(each.log_odds for each in found), math.log(tuning.NEW_PLACE_ODDS)])
    return list(zip(found, shares.tolist(), strict=False))


def place(
    atlas: ReferenceMap, seen: Constellation, pose: Floats, covariance: Floats, beyond: float = 1.0
) -> Alignment:
    """Refines a Gaussian prior on the pose, summing over the ways to match the objects.

    `beyond` is the share of unmapped objects to expect outside the map's observed space.
    """
    found = _linearised(atlas, seen, pose, pose, covariance, beyond)
    if abs(se2.wrap(found.pose[2] - pose[2])) > tuning.PROPOSAL_ERROR / 3:
        found = _linearised(atlas, seen, found.pose, pose, covariance, beyond)
    return found


def is_near(atlas: ReferenceMap, poses: Floats, pose: Floats) -> Mask:
    """Which of `poses` are so close to `pose` that they count as the same hypothesis."""
    shift = np.linalg.norm((poses - pose)[..., :2], axis=-1)
    turn = se2.wrap(poses[..., 2] - pose[2])
    return np.hypot(shift / atlas.distance, turn) < 2 * tuning.PROPOSAL_ERROR


def _is_same_match(one: Alignment, other: Alignment) -> bool:
    """Whether they match the same objects in the same way, and enough of them to fix a pose."""
    ours, theirs = ({(n, mapped) for n, (mapped, _) in o.matches.items()} for o in (one, other))
    return ours == theirs and len(ours) >= _FEWEST_TO_FIX


def _proposals(
    atlas: ReferenceMap, seen: Constellation, log_prior: Callable[[Floats], Floats], beyond: float
) -> tuple[Floats, Floats]:
    """Poses that lay two seen objects on two mapped ones, and rough scores. The best is first."""
    count, fewest = len(seen.points), tuning.CONSTELLATION_SIZES[0]
    blocks = np.einsum("aibi->ab", seen.covariance) / 2
    apart = blocks.diagonal()[:, None] + blocks.diagonal() - 2 * blocks + 2 * atlas.tolerance**2
    lengths = np.linalg.norm(seen.points[:, None] - seen.points, axis=-1)
    anchors = {
        (a, b, 3 * math.sqrt(apart[a, b]))
        # On arriving at a known place, only the newest objects are on the map.
        for newest in (count, (count + 1) // 2, max(count // 4, min(count, fewest)))
        for a, b in _best_pairs(lengths[:newest, :newest] ** 2 / apart[:newest, :newest])
    }
    longest = max((lengths[a, b] + slack for a, b, slack in anchors), default=0.0)
    ends = atlas.tree.query_pairs(longest, output_type="ndarray")
    first, second = np.vstack([ends, ends[:, ::-1]]).T
    arms = atlas.points[second] - atlas.points[first]
    spans, middles = np.hypot(*arms.T), atlas.points[first] + arms / 2
    angles, headings = np.arctan2(arms[:, 1], arms[:, 0]), (arms @ [1, 1j]) / spans.clip(1e-12)
    poses, scores = [np.zeros((0, 3))], [np.zeros(0)]
    budget = _MOST_IN_ALL
    for a, b, slack in sorted(anchors, key=lambda each: (lengths[each[:2]] * each[2], each)):
        if budget <= 0:
            break
        fitting = np.flatnonzero(np.abs(spans - lengths[a, b]) < slack)
        one, other = (seen.points[[a, b]] @ [1, 1j]).tolist()
        angle = cmath.phase(other - one)
        middle = headings[fitting] * (cmath.rect(0.5, -angle) * (one + other))
        own = np.column_stack([middles[fitting], se2.wrap(angles[fitting] - angle)])
        own[:, 0] -= middle.real
        own[:, 1] -= middle.imag
        priors = log_prior(own)
        odds = priors + seen.log_odds[a, first[fitting]] + seen.log_odds[b, second[fitting]]
        chosen = least(-odds, _MOST_PROPOSALS)[: np.isfinite(odds).sum()]
        if not len(chosen):
            continue
        # With no prior and few classes, most are equally likely, and any of those may be right.
        if priors.min() == priors.max():
            chosen = np.flatnonzero(odds > odds[chosen[-1]] - _NEARLY_AS_LIKELY)
        budget -= len(chosen)
        leverage = np.minimum(lengths[a], lengths[b]) / max(lengths[a, b], 1e-3)
        variances = np.maximum(apart[a], apart[b]) * (1 + leverage**2)
        # The few objects whose places the pair fixes best weed out most of its poses.
        screening = np.array(
            sorted(set(variances.argsort()[: 2 + _SCREENING_OBJECTS].tolist()) - {a, b}), int
        )
        odds = odds[chosen] + _rough_score(
            atlas, seen, own[chosen], screening, variances, atlas.unmapped
        )
        chosen = chosen[least(-odds, _MOST_SCORED)]
        poses.append(own[chosen])
        is_covered = atlas.covers(se2.transform(poses[-1][:, None], seen.points))
        every, unmapped = np.arange(count), np.where(is_covered, atlas.unmapped, beyond)
        scores.append(
            priors[chosen] + _rough_score(atlas, seen, poses[-1], every, variances, unmapped)
        )
    order = np.argsort(-np.concatenate(scores), kind="stable")
    return np.vstack(poses)[order], np.concatenate(scores)[order]


def _best_pairs(merits: Floats) -> list[tuple[int, int]]:
    """The pairs of objects that fix the rotation best, with no object in too many of them."""
    pairs, uses = list[tuple[int, int]](), Counter[int]()
    table = merits.tolist()
    for a, b in sorted(
        itertools.combinations(range(len(table)), 2), key=lambda p: -table[p[0]][p[1]]
    ):
        if len(pairs) < _ANCHOR_PAIRS and max(uses[a], uses[b]) < _PAIRS_PER_OBJECT:
            pairs.append((a, b))
            uses.update((a, b))
    return pairs


def _rough_score(
    atlas: ReferenceMap,
    seen: Constellation,
    poses: Floats,
    objects: Indices,
    variances: Floats,
    unmapped: Floats | float,
) -> Floats:
    """The log odds of some objects under each pose, if each took its nearest neighbour alone."""
    own, points = variances[objects], se2.transform(poses[:, None], seen.points[objects])
    reach = tuning.GATE_SIGMAS * math.sqrt(own.max(initial=0.0))  # A bound makes it far faster.
    gaps, nearest = atlas.tree.query(points, distance_upper_bound=reach)
    nearest[np.isinf(gaps)] = 0
    fits = seen.log_odds[objects, nearest] - gaps**2 / (2 * own) - np.log(math.tau * own)
    return np.logaddexp(fits, np.log(unmapped)).sum(axis=1)


def _linearised(
    atlas: ReferenceMap,
    seen: Constellation,
    at: Floats,
    pose: Floats,
    covariance: Floats,
    beyond: float,
) -> Alignment:
    """The same as `place`, to first order about the pose `at`."""
    points, turn, count = se2.transform(at, seen.points), se2.rotation(at[2]), len(seen.points)
    arms = se2.point_jacobians(points - at[:2])
    offset = np.append(pose[:2] - at[:2], se2.wrap(pose[2] - at[2]))
    shared = np.einsum("ij,ajbk,lk->aibl", turn, seen.covariance, turn)
    shared += np.einsum("aij,bkj->aibk", arms @ covariance, arms)
    noise = np.tile(atlas.tolerance**2 * np.eye(2), (count, 1, 1))
    predicted, own = points + arms @ offset, np.einsum("aiaj->aij", shared) + noise
    reaches = tuning.GATE_SIGMAS * np.sqrt(np.einsum("aii->a", own))
    near = np.array(sorted(set().union(*atlas.tree.query_ball_point(predicted, reaches))), np.intp)
    residuals, odds = atlas.points[near] - predicted[:, None], seen.log_odds[:, near]
    squares, _ = mahalanobis(residuals, own[:, None])
    unmapped = np.where(atlas.covers(points), atlas.unmapped, beyond)

    ranked = np.argsort(squares / 2 - odds, axis=1)[:, :_CANDIDATES]
    row, column = np.repeat(np.arange(count), ranked.shape[1]), ranked.ravel()
    kept = (squares[row, column] < tuning.GATE_SIGMAS**2) & np.isfinite(odds[row, column])
    row, column = row[kept], column[kept]
    if not len(row):
        return Alignment(pose, covariance, float(np.log(unmapped).sum()), {})
    log_odds = odds[row, column] + np.log((1 - atlas.unmapped) / unmapped[row])
    conflicts = column[:, None] == column
    options = Options(
        row, log_odds, residuals[row, column], noise[row], shared[row][:, :, row], conflicts
    )
    retained = search(options, count, _BEAM_WIDTH)
    steps, spread = [], np.zeros((3, 3))
    for choices, probability in zip(retained.choices, retained.probabilities, strict=True):
        rows = row[taken := choices[choices != NONE]]
        total = shared[rows][:, :, rows].reshape(2 * len(rows), 2 * len(rows))
        cross = arms[rows].reshape(-1, 3) @ covariance
        gain = np.linalg.solve(total + atlas.tolerance**2 * np.eye(len(total)), cross).T
        steps.append(gain @ residuals[rows, column[taken]].ravel())
        spread += probability * (covariance - gain @ cross + np.outer(steps[-1], steps[-1]))
    step = retained.probabilities @ np.array(steps)
    return Alignment(
        np.append(pose[:2] + step[:2], se2.wrap(pose[2] + step[2])),
        spread - np.outer(step, step),
        retained.log_weight + np.log(unmapped).sum(),
        _matches(retained.choices, retained.probabilities, near[column]),
    )


def _matches(
    choices: Indices, probabilities: Floats, column: Indices
) -> dict[int, tuple[int, float]]:
    """The likeliest assignment's matches, each with the total weight of all that share it."""
    best = choices[probabilities.argmax()]
    shares = probabilities @ (choices == best)
    return {int(n): (int(column[best[n]]), float(shares[n])) for n in np.flatnonzero(best != NONE)}

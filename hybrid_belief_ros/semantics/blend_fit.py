"""Fitting a model's blend and correction, and then how far the result is trusted."""

import numpy as np
from scipy.optimize import minimize

from ..core.arrays import Floats, Indices
from .fitted_model import Blend

# At this `ScoreTables.spread` and above, the prior on the exponents is at its full strength.
_LARGE_SPREAD = 0.05
# The precisions of the Gaussian priors on the correction, where each object counts as one
# observation. A weight that all classes share is cheaper than one for a single pair of classes.
_SHARED_PRECISION, _PAIR_PRECISION = 0.01, 0.1
_LARGEST_WEIGHT = 20.0
_CAUTION = 1.0  # Standard errors that are taken off a gain before it counts.
# With fewer degrees of freedom, a standard error is often far too small by chance. The caution is
# then raised in proportion.
_ENOUGH_FREEDOM = 10
_TRUSTS = np.linspace(0.0, 1.0, 21)
# The trust is chosen as if there were one more object, on which the fitted model gave the true
# class only this fraction of the probability that `scores` gave it. A small data set often has none
# of the objects that would mislead the model.
_UNLUCKY_RATIO = 0.3


def best_blend(
    log_scores: Floats,
    features: Floats,
    log_table: Floats,
    log_unusual: Floats,
    labels: Indices,
    objects: int,
    spread: float,
) -> tuple[Blend, Floats]:
    """The blend and the correction that minimise the log loss on some passes.

    This is multinomial logistic regression with the heading summed out, under Gaussian priors
    centred on the plain `scores` model. The fewer the objects, the likelier a new one is to be
    unlike them, by Laplace's rule of succession. The more they differ within a class (`spread`),
    the harder the exponents are pulled toward the plain scores. The arrays are those of `Passes`
    and of `Blend.apply`.
    """
    count, knots, _ = features.shape
    rows, classes = np.arange(count), log_scores.shape[1]
    fallback = 1 / (objects + 2)
    # How often a class occurs in the calibration must not be learned. So each class weighs the
    # same, and one with no objects does not compete.
    present, own, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    weight = objects / (len(present) * sizes[own])
    unusual = fallback * np.exp(log_unusual[rows, labels])
    log_scores = log_scores[:, present]
    # With the heading first, the sums over it are quick.
    log_table = np.ascontiguousarray(log_table[..., present].transpose(1, 0, 2))
    flat = features.reshape(count, -1)
    # `[kind of feature, feature, class]`: one where the feature is of that class's own score.
    diagonals = np.array([np.eye(2 * classes + 1, classes, -k * classes) for k in (0, 1)])

    # The values are the two exponents, the shared weights, and then those of each pair.
    shared, pairs = slice(2, 2 + 2 * knots), slice(2 + 2 * knots, None)
    precision = np.full(pairs.start + flat.shape[1] * len(present), _PAIR_PRECISION)
    precision[:2] = min(spread / _LARGE_SPREAD, 1.0) * np.array([1.0, 0.01])
    precision[shared] = _SHARED_PRECISION
    centre = np.r_[1.0, np.zeros(len(precision) - 1)]

    def correction(values: Floats) -> Floats:
        result = np.tensordot(values[shared].reshape(knots, 2), diagonals, 1)
        result[..., present] += values[pairs].reshape(knots, -1, len(present))
        return result

    def loss(values: Floats) -> tuple[float, Floats]:
        """The negative log posterior and its gradient. `joint` is `[heading, pass, class]`."""
        logits = values[0] * log_scores + flat @ correction(values).reshape(-1, classes)[:, present]
        joint = logits + values[1] * log_table
        joint = np.exp(joint - joint.max(axis=0).max(axis=1, keepdims=True))
        joint /= joint.sum(axis=0).sum(axis=1, keepdims=True)
        usual = (1 - fallback) * joint[:, rows, own]
        given = usual.sum(axis=0) + unusual
        slope = joint * (weight * usual.sum(axis=0) / given)[:, None]
        slope[:, rows, own] -= usual * weight / given
        by_class = slope.sum(axis=0)
        by_weight = (flat.T @ by_class).reshape(knots, -1, len(present))
        gradient = np.r_[
            np.vdot(by_class, log_scores),
            np.vdot(slope, log_table),
            np.einsum("dfc,kfc->dk", by_weight, diagonals[..., present]).ravel(),
            by_weight.ravel(),
        ]
        pull = precision * (values - centre)
        return pull @ (values - centre) / 2 - weight @ np.log(given), gradient + pull

    bounds = [(0.0, 4.0), (0.0, 8.0), *[(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)] * (len(centre) - 2)]
    start = np.r_[0.8, 0.3, centre[2:]]
    found = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-6).x
    return Blend(float(found[0]), float(found[1]), fallback), correction(found)


def best_trust(ratios: Floats, shares: Floats, owner: Indices, labels: Indices) -> Floats:
    """The weight of the fitted model at each distance knot that maximises its held-out gain.

    This is stacking of two models, judged by a lower confidence bound on the gain, so the weight
    rises from zero only as the evidence grows. `ratios[pass]` is the probability that the fitted
    model gives the true class, divided by that which `scores` gives it. `shares[pass, distance]` is
    how much a pass counts at a knot.
    """
    gains = np.log(np.maximum(1 + _TRUSTS[:, None] * (ratios - 1), 1e-300))
    objects, first = np.unique(owner, return_index=True)
    members = objects[:, None] == owner
    # Classes differ systematically in their gain, which must not count as sampling error. So an
    # object is compared with the others of its class, or with all the others if it is alone in it.
    peers = labels[first, None] == labels[first]
    peers[peers.sum(axis=1) == 1] = True
    small_sample = np.sqrt(peers.sum(axis=1) / (peers.sum(axis=1) - 1))[:, None]
    freedom = max(len(objects) - len(np.unique(labels)), 1)
    caution = _CAUTION * max(_ENOUGH_FREEDOM / freedom, 1.0)
    unlucky = np.log(1 + _TRUSTS * (_UNLUCKY_RATIO - 1)) / len(objects)
    trust = []
    for share in shares.T:
        weights = members * share / max(share.sum(), 1e-12)
        mass, totals = weights.sum(axis=1, keepdims=True), weights @ gains.T
        usual = peers @ totals / np.maximum(peers @ mass, 1e-12)
        error = np.linalg.norm((totals - mass * usual) * small_sample, axis=0)
        trust.append(_TRUSTS[np.argmax(totals.sum(axis=0) - caution * error + unlucky)])
    return np.array(trust)

"""What one more view of an object is expected to tell of its class."""

from dataclasses import replace

import numpy as np
from scipy.special import entr, rel_entr, softmax

from ..belief.logmath import log, log_norm, log_normalise
from ..core.arrays import Floats
from ..core.viewpoints import Viewpoints
from .fitted_model import FittedModel, knot_weights, soft_counts
from .heading import CENTRES, integrate
from .paper_model import PaperModel, signal
from .view_model import PooledModel, views_of

_CLASSES = 6  # Only this many of the likeliest classes are considered.
_DRAWS = 256
_ASSUMED_ACCURACY = 0.85  # The classifier's assumed accuracy, where there is no fitted table.
_KEYFRAMES_PER_VIEW = (
    3  # The keyframes simulated at a viewpoint, which is how many it needs for full weight.
)


def paper_gains(model: PaperModel, joint: Floats, views: Viewpoints) -> Floats:
    """The information gain about the class, in nats, from one sighting at each view.

    It is the mutual information under the belief `joint[class, heading sector]`, by Monte Carlo
    with the same draws for every view.
    """
    top = np.argsort(-joint.sum(axis=1))[:_CLASSES]
    shows = top < len(joint) - 1
    joint = joint[top] / joint[top].sum()
    drawn = np.searchsorted(joint.cumsum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    true, heading = np.unravel_index(drawn, joint.shape)
    noise = np.random.default_rng(0).normal(0, model.sigma, (_DRAWS, len(top)))
    gains = []
    noise[1::2] = -noise[::2]
    for h in signal(views.yaw[0, :, None] - CENTRES, views.distance[0, :, None]):
        logits = noise + np.eye(len(top))[true] * h[heading, None]
        log_likelihood = (logits[..., None] * h - h**2 / 2) / model.sigma**2 * shows[:, None]
        after = softmax(log_norm(log(joint) + log_likelihood, 2), axis=1)
        gains.append(rel_entr(after, joint.sum(axis=1)).sum(axis=1).mean())
    return np.array(gains)


def pooled_gains(model: PooledModel, joint: Floats, views: Viewpoints, seen: Floats) -> Floats:
    """The information gain about the class, in nats, from each view under a pooled model.

    The classifier is simulated as naming one class, which the model adds to the views already
    `seen`. The gain is the expected KL divergence of the new belief from the old, which is the
    expected fall in entropy.
    """
    fitted = model.model if isinstance(model.model, FittedModel) else None
    if fitted and fitted.trust.any() and fitted.correction.any():
        return _table_gains(model, fitted, joint, views, seen)
    before, count = joint.sum(axis=1), len(joint)
    top = np.argsort(-before)[:_CLASSES]
    votes = _ASSUMED_ACCURACY * np.eye(count) + (1 - _ASSUMED_ACCURACY) / count
    log_prior = log(before) - (_log_psi(model, seen) if len(seen) else 0.0)
    gains = []
    for n, direction in enumerate(views.direction[0]):
        named = before @ votes
        if fitted:
            named = _confusion(fitted, joint, direction, views.distance[0, n]).sum(axis=0)
        view = _repeated_view(views, n)
        added = (
            model.binned(votes[[k] * _KEYFRAMES_PER_VIEW], np.ones(_KEYFRAMES_PER_VIEW), view)
            for k in top
        )
        after = softmax([log_prior + _log_psi(model, seen, each) for each in added], axis=1)
        gains.append(named[top] @ rel_entr(after, before).sum(axis=1) / named[top].sum())
    return np.array(gains)


def _table_gains(
    model: PooledModel, fitted: FittedModel, joint: Floats, views: Viewpoints, seen: Floats
) -> Floats:
    """The information gain from each view, read from a fitted model's confusion table.

    It is the mutual information of the true and the reported class, scaled by how much of that side
    of the object is still unseen. The simulation of `pooled_gains` does not suit a model with a
    correction, which depends on small scores that a simulated output does not have.
    """
    before, count = joint.sum(axis=1, keepdims=True), len(joint)
    sides = 0.0
    if len(seen):
        (old,) = views_of(seen)
        sides = old.weight.sum()
        # The table may tell the heading even where it adds nothing to the class. So what the blend
        # left out of one draw from each side is put back, for the heading alone.
        old = replace(old, aspect=old.aspect[0] - CENTRES[:, None])
        log_table = (
            soft_counts(old, fitted.expected.shape[1], fitted.distances) @ fitted.log_expected
        )
        log_joint = log(joint) + max(1 - fitted.blend.table, 0.0) * log_table.T
        joint = before * np.exp(log_normalise(log_joint))
    gains = []
    for n, direction in enumerate(views.direction[0]):
        named = _confusion(fitted, joint, direction, views.distance[0, n])
        added = model.binned(
            np.ones((_KEYFRAMES_PER_VIEW, count)),
            np.ones(_KEYFRAMES_PER_VIEW),
            _repeated_view(views, n),
        )
        new = views_of(np.vstack([seen, added]))[0].weight.sum() - sides
        information = entr(named.sum(axis=0)).sum() + entr(before).sum() - entr(named).sum()
        gains.append(np.clip(new, 0.0, 1.0) * information)
    return np.array(gains)


def _confusion(fitted: FittedModel, joint: Floats, direction: float, distance: Floats) -> Floats:
    """The joint probability `[true class, reported class]` in one view, by the fitted table."""
    aspects = fitted.expected.shape[1]
    knots = knot_weights(direction - CENTRES, distance, aspects, fitted.distances)
    return np.einsum("ch,had,cadk->ck", joint, knots, fitted.expected, optimize=True)


def _repeated_view(views: Viewpoints, n: int) -> Viewpoints:
    x, y, yaw = (each[:, [n] * _KEYFRAMES_PER_VIEW] for each in (views.x, views.y, views.yaw))
    return Viewpoints(x, y, yaw)


def _log_psi(model: PooledModel, *tables: Floats) -> Floats:
    return integrate(model.harmonics(*views_of(np.vstack(tables))), None).log_psi[0]

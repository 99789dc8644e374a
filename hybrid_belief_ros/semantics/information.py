"""What one more view of an object is expected to tell of its class."""

import numpy as np
from scipy.special import rel_entr, softmax

from ..belief.logmath import log, log_norm
from ..core.arrays import Floats
from ..core.viewpoints import Viewpoints
from .fitted_model import FittedModel, knot_weights
from .heading import CENTRES, integrate
from .paper_model import PaperModel, signal
from .view_model import Pooled, views_of

_CLASSES = 6  # The likeliest. The others are left out.
_DRAWS = 256
_RIGHT = 0.85  # How often a classifier is taken to be right, where no table says.
_GLANCES = 3  # Keyframes, which is what a viewpoint needs to count in full.


def paper_gains(model: PaperModel, joint: Floats, views: Viewpoints) -> Floats:
    """For one sighting from each view, given the belief `joint[class, heading sector]`.

    It is the mutual information, by Monte Carlo with the same draws for every view.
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


def pooled_gains(model: Pooled, joint: Floats, views: Viewpoints, seen: Floats) -> Floats:
    """The classifier names one class, and the model takes that in beside the views `seen`.

    The gain is how far the belief is expected to move, which is the expected fall in entropy.
    """
    before, count = joint.sum(axis=1), len(joint)
    top = np.argsort(-before)[:_CLASSES]
    votes = _RIGHT * np.eye(count) + (1 - _RIGHT) / count
    log_prior = log(before) - (_log_psi(model, seen) if len(seen) else 0.0)
    gains = []
    for n, direction in enumerate(views.direction[0]):
        named = before @ votes
        if isinstance(fitted := model.model, FittedModel):
            aspects = fitted.expected.shape[1]
            knots = knot_weights(
                direction - CENTRES, views.distance[0, n], aspects, fitted.distances
            )
            named = np.einsum("ch,had,cadk->k", joint, knots, fitted.expected, optimize=True)
        x, y, yaw = (each[:, [n] * _GLANCES] for each in (views.x, views.y, views.yaw))
        view = Viewpoints(x, y, yaw)
        added = (model.binned(votes[[k] * _GLANCES], np.ones(_GLANCES), view) for k in top)
        after = softmax([log_prior + _log_psi(model, seen, each) for each in added], axis=1)
        gains.append(named[top] @ rel_entr(after, before).sum(axis=1) / named[top].sum())
    return np.array(gains)


def _log_psi(model: Pooled, *tables: Floats) -> Floats:
    return integrate(model.harmonics(*views_of(np.vstack(tables))), None).log_psi[0]

"""The paper's viewpoint-dependent logit-normal model."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import se2
from ..core.arrays import Floats
from ..core.viewpoints import Viewpoints
from .confidence import Confidence

_LEAST_SCORE = 1e-300
# 1 - cos(θ) and -(1 - cos(θ))² / 2, as multiples of 1, cos θ and cos 2θ, by term of the series.
_TERMS = np.array([[1.0, -1.0, -1.0, 0.0, 0.0], [-0.75, 1.0, 1.0, -0.25, -0.25]]).T[..., None]


def gain(distance: ArrayLike) -> Floats:
    """The factor by which the paper's signal falls with the distance in metres."""
    return 1.0 / np.maximum(distance, 2.0)


def signal(relative_yaw: ArrayLike, distance: ArrayLike) -> Floats:
    """The paper's h, the mean logit of the true class. The angle is sensor yaw less object yaw."""
    return (1.0 - np.cos(relative_yaw)) * gain(distance)


@dataclass
class PaperModel:
    """y = log(z[:M-1] / z[M]) ~ N(e_c h, σ² I), with zero mean for the last class.

    Against the last class, class c has the log-likelihood Σ (y_c h - h²/2) / σ² over sightings,
    and h is a Fourier series in the heading, so the sums over sightings need taking only once.

    With `smoothing`, each sample of the geometry stands for a kernel around it, which has that
    fraction of the samples' variance. This keeps a sharp model from ruling a class out only because
    no sample happened to fit it. The kernel vanishes as the geometry becomes certain.
    """

    sigma: float
    smoothing: float = 0.0
    sampled = True
    dwell = math.inf
    feature_kind = "logits"
    confidence = Confidence()

    def features(self, scores: Floats) -> Floats:
        log_scores = np.log(np.maximum(scores, _LEAST_SCORE))
        logits = log_scores - log_scores[-1]
        # Under the model a score is never zero, so logits that come from one are clipped to the
        # range that the model can produce.
        return logits if scores.all() else np.clip(logits, -3 * self.sigma, 1 + 3 * self.sigma)

    def statistics(self, features: Floats, counts: Floats, viewpoints: Viewpoints) -> Floats:
        """The views' log-likelihood as a Fourier series in the heading, `[sample, term, class]`."""
        noise = (self.sigma**2 / counts)[:, None]
        if not self.smoothing or len(viewpoints.yaw) == 1:
            return _series(viewpoints, features, 1 / noise)
        variance = noise + self.smoothing * _signal_variance(viewpoints, features)
        series = _series(viewpoints, features, 1 / variance)
        widening = features**2 * (1 / noise - 1 / variance) - np.log(variance / noise)
        series[:, 0] += widening.sum(axis=0) / 2
        return series

    def statistics_of_each(
        self, features: Floats, counts: Floats, viewpoints: Viewpoints
    ) -> Floats:
        """`statistics` at one geometry, with objects in place of samples.

        Padding has count zero.
        """
        return _series(viewpoints, features, (counts / self.sigma**2)[..., None])

    def harmonics(self, statistics: Floats) -> Floats:
        result = statistics.copy()
        result[..., -1] = 0.0
        return result.transpose(0, 2, 1)


def _signal_variance(viewpoints: Viewpoints, logits: Floats) -> Floats:
    """The variance of h over the samples, `[view, class]`, at the heading where h equals the logit.

    It is near zero for a logit near zero. One variance for all headings would count against every
    class but the last, whenever an object is seen only from the side that shows nothing.
    """
    gains, h = gain(viewpoints.distance), np.maximum(logits, 0.0)
    mean = gains.mean(axis=0)[:, None]
    variance = gains.var(axis=0)[:, None]
    turn = se2.wrap(viewpoints.yaw - viewpoints.yaw[0]).var(axis=0)[:, None]
    from_yaw = turn * np.maximum(h * (2 * mean - h), 0.0) + (mean * turn) ** 2 / 2
    return from_yaw + h**2 * variance / mean**2


def _series(viewpoints: Viewpoints, logits: Floats, precision: Floats) -> Floats:
    """Σ (y h - h²/2) times the precision, over views, as a series in the heading."""
    cos = np.cos(viewpoints.yaw)
    sin = np.sin(viewpoints.yaw)
    gains = gain(viewpoints.distance)
    waves = np.empty((len(cos), 5, 2, cos.shape[1]))  # [sample, term, (y h, h²), view]
    plain = waves[:, :, 0]
    plain[:, 0] = gains
    plain[:, 1] = cos * gains
    plain[:, 2] = sin * gains
    plain[:, 3], plain[:, 4] = 2 * cos * plain[:, 1] - gains, 2 * sin * plain[:, 1]
    np.multiply(plain, gains[:, None], out=waves[:, :, 1])
    waves *= _TERMS
    sides = np.concatenate([logits * precision, np.broadcast_to(precision, logits.shape)], axis=-2)
    # Where the samples share their logits, one large product is faster than many small ones.
    left = waves.reshape(*(sides.shape[:-2] or (1,)), -1, sides.shape[-2])
    return (left @ sides).reshape(len(cos), 5, -1)

"""The paper's viewpoint-dependent logit-normal model."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from .viewpoints import Viewpoints

_LEAST_SCORE = 1e-300
# From the products of a series' three coefficients with each other, to the series of -h² / 2.
_MINUS_HALF_SQUARE = -0.5 * np.array(
    [
        [1.0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0],
        [0, 0, 1, 0, 0],
        [0, 1, 0, 0, 0],
        [0.5, 0, 0, 0.5, 0],
        [0, 0, 0, 0, 0.5],
        [0, 0, 1, 0, 0],
        [0, 0, 0, 0, 0.5],
        [0.5, 0, 0, -0.5, 0],
    ]
)


def gain(distance: ArrayLike) -> Floats:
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
    fraction of the samples' variance in h. This keeps a sharp model from ruling a class out only
    because no sample happened to fit it. The kernel vanishes as the geometry becomes certain.
    """

    sigma: float
    smoothing: float = 0.0
    sampled = True
    dwell = math.inf
    feature_kind = "logits"

    def features(self, scores: Floats) -> Floats:
        log_scores = np.log(np.maximum(scores, _LEAST_SCORE))
        logits = log_scores - log_scores[-1]
        # The model cannot give a score of zero. Take it for its strongest sighting.
        return logits if scores.all() else np.clip(logits, -3 * self.sigma, 1 + 3 * self.sigma)

    def statistics(self, features: Floats, counts: Floats, viewpoints: Viewpoints) -> Floats:
        """`[sample, entry]`: three sums for each class, then five that all classes share."""
        h, noise = _waves(viewpoints), self.sigma**2 / counts
        if not self.smoothing or len(h) == 1:
            return _sums(h, features, 1 / noise)
        variance = noise + self.smoothing * (np.array([1.0, 0.5, 0.5]) @ h.var(axis=0))
        sums = _sums(h, features, 1 / variance)
        widening = (features**2).T @ (1 / noise - 1 / variance) - np.log(variance / noise).sum()
        sums[:, : len(widening)] += widening / 2
        return sums

    def statistics_of_each(
        self, features: Floats, counts: Floats, viewpoints: Viewpoints
    ) -> Floats:
        """For one geometry, with objects in place of samples. A count of zero pads the views."""
        return _sums(_waves(viewpoints), features, (counts / self.sigma**2)[:, None])

    def harmonics(self, statistics: Floats) -> Floats:
        result = np.empty((len(statistics), 5, (statistics.shape[1] - 5) // 3))
        result[:] = statistics[:, -5:, None]
        result[:, :3] += statistics[:, :-5].reshape(len(statistics), 3, -1)
        result[..., -1] = 0.0
        return result.transpose(0, 2, 1)


def _waves(viewpoints: Viewpoints) -> Floats:
    """h as a series in the heading: `[sample, (1, cos, sin), view]`."""
    h = np.empty((len(viewpoints.yaw), 3, viewpoints.yaw.shape[1]))
    h[:, 0], h[:, 1], h[:, 2] = 1.0, -np.cos(viewpoints.yaw), -np.sin(viewpoints.yaw)
    return h * gain(viewpoints.distance)[:, None]


def _sums(h: Floats, logits: Floats, precision: Floats) -> Floats:
    weighted = h * precision
    products = (weighted @ h.transpose(0, 2, 1)).reshape(-1, 9)
    return np.hstack([(weighted @ logits).reshape(len(h), -1), products @ _MINUS_HALF_SQUARE])

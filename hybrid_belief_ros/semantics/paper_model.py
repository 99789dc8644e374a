"""The paper's viewpoint-dependent logit-normal model."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from .viewpoints import Viewpoints

_LEAST_SCORE = 1e-300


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
        # The model cannot give a score of zero. Take it for the strongest sighting that it can give.
        return logits if scores.all() else np.clip(logits, -3 * self.sigma, 1 + 3 * self.sigma)

    def statistics(self, features: Floats, counts: Floats, viewpoints: Viewpoints) -> Floats:
        """`[sample, entry]`: three sums for each class, then five that all classes share."""
        g = gain(viewpoints.distance)
        h = np.stack([g, -g * np.cos(viewpoints.yaw), -g * np.sin(viewpoints.yaw)], axis=1)
        noise = self.sigma**2 / counts
        variance = noise + self.smoothing * (np.array([1.0, 0.5, 0.5]) @ h.var(axis=0))
        linear = (h / variance).reshape(-1, len(counts)) @ features
        linear = linear.reshape(len(g), 3, -1)
        widening = (features**2).T @ (1 / noise - 1 / variance) - np.log(variance / noise).sum()
        linear[:, 0] += widening / 2
        a, b, c = h.transpose(1, 0, 2)
        square = np.stack([1.5 * a * a, 2 * a * b, 2 * a * c, (b * b - c * c) / 2, b * c], axis=1)
        return np.hstack([linear.reshape(len(g), -1), square @ (-0.5 / variance)])

    def harmonics(self, statistics: Floats) -> Floats:
        linear = statistics[:, :-5].reshape(len(statistics), 3, -1).transpose(0, 2, 1)
        result = np.repeat(statistics[:, None, -5:], linear.shape[1], axis=1)
        result[..., :3] += linear
        result[:, -1] = 0.0
        return result

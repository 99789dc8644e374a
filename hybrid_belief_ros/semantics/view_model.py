"""Models whose evidence grows with new viewpoints, and not with frames."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..core.viewpoints import Viewpoints
from .confidence import Confidence

_SECTORS = 36
_DISTANCE_EDGES = np.array([2.0, 4.0, 8.0])
_ALIKE = 0.5  # Radians within which two views share much of their error.
_TRUSTED_VIEWS = 3.0  # A viewpoint seen from fewer keyframes counts for less.
_HEADINGS = np.arange(_SECTORS) * 2 * np.pi / _SECTORS


@dataclass(frozen=True, eq=False)
class Views:
    """One object's sightings, pooled by viewpoint."""

    scores: Floats
    """The mean classifier output, `[view, class]`."""
    aspect: Floats
    """`[heading, view]`: from the object's heading to the sensor, counter-clockwise."""
    distance: Floats
    """`[view]`, in metres."""
    weight: Floats
    """`[view]`. These sum to the number of distinct sides seen, from 1 to about 5."""


@runtime_checkable
class SemanticModel(Protocol):
    def log_likelihood(self, views: Views) -> Floats:
        """Of all the views together: `[heading, class]`, or `[class]` if heading is immaterial."""


def pool(
    scores: Floats, direction: Floats, distance: Floats, counts: Floats | float = 1.0
) -> Floats:
    """Sums by sector and distance band: `[bin, (count, cos, sin, log distance, scores...)]`."""
    sector = np.floor(direction * _SECTORS / (2 * np.pi) + 0.5).astype(int) % _SECTORS
    bins = sector + _SECTORS * np.searchsorted(_DISTANCE_EDGES, distance)
    where = [np.ones(len(bins)), np.cos(direction), np.sin(direction), np.log(distance)]
    is_in = np.zeros((_SECTORS * (len(_DISTANCE_EDGES) + 1), len(bins)))
    is_in[bins, np.arange(len(bins))] = counts
    return is_in @ np.concatenate([np.array(where).T, scores], axis=1)


def views_of(sums: Floats) -> Views:
    sums = sums[sums[:, 0] > 0]
    means = sums / sums[:, :1]
    direction = np.arctan2(means[:, 2], means[:, 1])
    mass = np.minimum(sums[:, 0] / _TRUSTED_VIEWS, 1.0)
    likeness = np.exp((np.cos(direction[:, None] - direction) - 1) / _ALIKE**2)
    weight = mass / np.maximum(likeness @ mass, 1.0)
    weight /= min(weight.sum(), 1.0)
    return Views(means[:, 4:], direction - _HEADINGS[:, None], np.exp(means[:, 3]), weight)


@dataclass
class Pooled:
    """Makes a `Model` of a `SemanticModel`."""

    model: SemanticModel
    confidence: Confidence = field(default_factory=Confidence)
    sampled = False
    dwell = 1.0
    feature_kind = "scores"

    def features(self, scores: Floats) -> Floats:
        return scores

    def statistics(self, features: Floats, counts: Floats, viewpoints: Viewpoints) -> Floats:
        # With no trustworthy viewpoint, all views count as one distant view: the weakest evidence.
        if not viewpoints.stays:
            far = np.full(len(counts), _DISTANCE_EDGES[-1])
            return pool(features, np.zeros(len(counts)), far, counts)
        return pool(features, viewpoints.direction[0], viewpoints.distance[0], counts)

    def harmonics(self, statistics: Floats) -> Floats:
        views = views_of(statistics)
        values = np.asarray(self.model.log_likelihood(views), float)
        classes = views.scores.shape[1]
        if values.shape not in ((classes,), (_SECTORS, classes)) or not np.isfinite(values).all():
            raise HybridBeliefError(
                f"{type(self.model).__name__}.log_likelihood must return finite numbers of shape "
                f"({classes},) or ({_SECTORS}, {classes}); it returned shape {values.shape}"
            )
        if values.ndim == 1:
            return values[None, :, None]
        spectrum = np.fft.rfft(values.T)[:, :-1] / _SECTORS
        waves = np.stack([2 * spectrum[:, 1:].real, -2 * spectrum[:, 1:].imag], axis=-1)
        return np.hstack([spectrum[:, :1].real, waves.reshape(classes, -1)])[None]

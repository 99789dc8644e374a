"""Models whose evidence grows with new viewpoints, and not with frames."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..core.viewpoints import Viewpoints
from .confidence import Confidence

_SECTORS = 36
_DISTANCE_EDGES = np.array([2.0, 4.0, 8.0])  # Metres.
BINS = _SECTORS * (len(_DISTANCE_EDGES) + 1)
_ALIKE = 0.5  # Radians within which two views share much of their error.
_TRUSTED_VIEWS = 3.0  # A viewpoint seen from fewer keyframes counts for less.
_HEADINGS = np.arange(_SECTORS) * 2 * np.pi / _SECTORS


@dataclass(frozen=True, eq=False)
class Views:
    """All of one object's sightings, pooled by viewpoint: the input of a `SemanticModel`.

    A view here is the sightings from one direction and one band of distance. The object's heading
    is not known, so the aspect of each view is given for 36 candidate headings, which start at zero
    and are 10 degrees apart.
    """

    scores: Floats
    """The mean classifier output in each view, `[view, class]`, in the order of `Slam.classes`."""
    aspect: Floats
    """The side from which the object is seen, `[heading, view]`. It is the angle in radians,
    counter-clockwise, from the object's heading to the direction of the sensor, so zero is from the
    front. It is not wrapped to one turn."""
    distance: Floats
    """The distance from the object to the sensor in metres, `[view]`."""
    weight: Floats
    """Each view's share of the distinct sides seen, `[view]`. Views from similar directions share
    their weight, so the weights sum to the number of distinct sides, from 1 to about 5."""


@runtime_checkable
class SemanticModel(Protocol):
    """The protocol for a classifier model of your own, which says how likely each class is.

    Any class with a `log_likelihood` method will do. Pass an instance as `Slam(model=...)`, or name
    the class as `module:Class` in the parameter `semantic.model`.
    """

    def log_likelihood(self, views: Views) -> Floats:
        """The log-likelihood of each class, given all of one object's views together.

        Return finite numbers of shape `[heading, class]`, with a row for each of the 36 headings of
        `views.aspect`, or of shape `[class]` if the heading does not matter.
        """


def binned(
    scores: Floats, direction: Floats, distance: Floats, counts: Floats | float = 1.0
) -> Floats:
    """A row for each view: its sector and distance band as one *bin*, and then what is summed.

    That is `[view, (bin, count, cos, sin, log distance, scores...)]`. Where the rows are of several
    objects, each one's bins are shifted by `BINS` times its number.
    """
    sector = np.floor(direction * _SECTORS / (2 * np.pi) + 0.5).astype(int) % _SECTORS
    where = [np.ones(len(sector)), np.cos(direction), np.sin(direction), np.log(distance)]
    rows = np.column_stack([sector, *where, scores])
    rows[:, 0] += _SECTORS * np.searchsorted(_DISTANCE_EDGES, distance)
    rows[:, 1:] *= np.reshape(counts, (-1, 1))
    return rows


def pooled(rows: Floats) -> Floats:
    """Sums the `binned` rows that share a bin, and returns one row for each bin, in order."""
    rows = rows[rows[:, 0].argsort(kind="stable")]
    starts = np.flatnonzero(np.r_[len(rows) > 0, rows[1:, 0] != rows[:-1, 0]])
    sums = np.add.reduceat(rows, starts) if len(rows) else rows
    sums[:, 0] = rows[starts, 0]
    return sums


def views_of(rows: Floats) -> list[Views]:
    """Pools `binned` rows into a `Views` for each object that has any."""
    sums = pooled(rows)
    _, starts, owner, sizes = np.unique(sums[:, 0] // BINS, True, True, True)
    means = sums[:, 2:] / sums[:, 1:2]
    direction = np.arctan2(means[:, 1], means[:, 0])
    mass = np.minimum(sums[:, 1] / _TRUSTED_VIEWS, 1.0)
    # Each view is paired with every view of its own object.
    one = np.repeat(np.arange(len(sums)), peers := sizes[owner])
    other = np.arange(len(one)) - (np.cumsum(peers) - peers - starts[owner])[one]
    likeness = np.exp((np.cos(direction[one] - direction[other]) - 1) / _ALIKE**2)
    weight = mass / np.maximum(np.bincount(one, likeness * mass[other]), 1.0)
    weight /= np.minimum(np.bincount(owner, weight), 1.0)[owner]
    aspect, distance = direction - _HEADINGS[:, None], np.exp(means[:, 2])
    spans = map(slice, starts.tolist(), (starts + sizes).tolist())
    return [Views(means[own, 3:], aspect[:, own], distance[own], weight[own]) for own in spans]


@dataclass
class PooledModel:
    """Adapts a `SemanticModel` to the `Model` interface, by pooling sightings by viewpoint."""

    model: SemanticModel
    confidence: Confidence = field(default_factory=Confidence)
    sampled = False
    dwell = 1.0
    feature_kind = "scores"

    def features(self, scores: Floats) -> Floats:
        return scores

    def binned(self, features: Floats, counts: Floats, viewpoints: Viewpoints) -> Floats:
        # With no trustworthy viewpoint, all views count as one distant view: the weakest evidence.
        direction = np.where(viewpoints.stays, viewpoints.direction[0], 0.0)
        distance = np.where(viewpoints.stays, viewpoints.distance[0], _DISTANCE_EDGES[-1])
        return binned(features, direction, distance, counts)

    def harmonics(self, views: Views) -> Floats:
        """The log-likelihood as a Fourier series in the heading, as `integrate` takes it."""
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

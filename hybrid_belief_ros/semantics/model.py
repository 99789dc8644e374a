"""What the evidence needs of a semantic model."""

from typing import Protocol

from ..core.arrays import Floats
from ..core.viewpoints import Viewpoints
from .confidence import Confidence


class Model(Protocol):
    """A *view* is all the sightings of one object from one keyframe."""

    sampled: bool
    """Whether the model takes samples of the geometry, or only its estimate."""
    dwell: float
    """For how many seconds a view takes in sightings."""

    feature_kind: str
    """Names what `features` returns, for saved maps."""

    confidence: Confidence

    def features(self, scores: Floats) -> Floats:
        """What is averaged over a view's sightings, `[class]`."""

    def statistics(self, features: Floats, counts: Floats, viewpoints: Viewpoints) -> Floats:
        """Sufficient statistics of some views `[view, class]`, which add up over views."""

    def harmonics(self, statistics: Floats) -> Floats:
        """The log-likelihood as a Fourier series in the object's heading φ.

        `[sample, class, (1, cos φ, sin φ, cos 2φ, sin 2φ, ...)]`
        """

"""What the evidence needs of a semantic model."""

from typing import Protocol

from ..core.arrays import Floats
from .confidence import Confidence


class Model(Protocol):
    """The interface that `Evidence` needs of a classifier model.

    A *view* is all the sightings of one object from one keyframe.
    """

    sampled: bool
    """Whether the model takes samples of the geometry, or only its estimate."""
    dwell: float
    """For how many seconds after its first sighting a view accepts more."""

    feature_kind: str
    """Names what `features` returns, for saved maps."""

    confidence: Confidence

    def features(self, scores: Floats) -> Floats:
        """What is averaged over a view's sightings, `[class]`."""

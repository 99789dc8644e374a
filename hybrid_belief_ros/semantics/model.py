"""What the evidence needs of a semantic model."""

from typing import Protocol

from ..core.arrays import Floats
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

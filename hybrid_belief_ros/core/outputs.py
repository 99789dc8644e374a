"""What the estimator reports."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from .arrays import Floats


class Interval(NamedTuple):
    """Bounds on a probability."""

    lower: float
    upper: float


class Hypothesis(NamedTuple):
    classes: tuple[str, ...]
    """In the order of `Belief.objects`."""
    probability_lower: float
    probability_upper: float


@dataclass(frozen=True)
class Belief:
    """The retained hypotheses, most probable first, and bounds on the probability of all others."""

    stamp: float
    objects: tuple[str, ...]
    hypotheses: tuple[Hypothesis, ...]
    pruned_mass_lower: float
    pruned_mass_upper: float
    exact: bool
    """Whether lower and upper differ by rounding alone."""
    certified: bool
    """Whether the first hypothesis is proven more probable than any other, pruned ones included."""
    effective_samples: float


@dataclass(frozen=True, eq=False)
class ObjectBelief:
    """One object, over all hypotheses. Class probabilities follow `Slam.classes`."""

    object_id: str
    pose: Floats
    """x, y and yaw in the map."""
    covariance: Floats
    """Of `pose`. A heading that is wholly unknown has the variance pi² / 3."""
    placed: bool
    """False while the bearings have too little parallax to fix the depth."""
    probability_lower: Floats
    probability_upper: Floats
    heading_probabilities: Floats
    """Over equal sectors of the circle, of which the first starts at -pi."""
    effective_samples: float
    """How many samples of the geometry carry weight for this object alone."""
    _: KW_ONLY
    z: float | None = None
    """The height of its centre, if a sensor gave one."""
    z_variance: float | None = None
    box: tuple[float, float, float, float] | None = None
    """Length, width, height and yaw in the map, if a sensor gave boxes."""
    existence: float = 1.0
    """The probability that it is real. The class probabilities are given that it is."""
    moving: float = 0.0

    @property
    def probabilities(self) -> Floats:
        """A point estimate inside the bounds that sums to one."""
        width = self.probability_upper - self.probability_lower
        missing = 1.0 - self.probability_lower.sum()
        return self.probability_lower + width * (missing / width.sum() if width.any() else 0.0)


@dataclass(frozen=True, eq=False)
class RobotBelief:
    pose: Floats
    """x, y and yaw in the map."""
    covariance: Floats

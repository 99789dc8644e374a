"""What the estimator reports."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from .arrays import Floats


class Interval(NamedTuple):
    """Bounds on a probability."""

    lower: float
    upper: float


class Hypothesis(NamedTuple):
    """One class for each object, with bounds on the probability of that combination."""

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
    """The probability that it moves."""
    velocity: tuple[float, float] = (0.0, 0.0)

    @property
    def probabilities(self) -> Floats:
        """A point estimate inside the bounds that sums to one."""
        width = self.probability_upper - self.probability_lower
        missing = 1.0 - self.probability_lower.sum()
        return self.probability_lower + width * (missing / width.sum() if width.any() else 0.0)


@dataclass(frozen=True, eq=False)
class RobotBelief:
    """A Gaussian over the robot's pose."""

    pose: Floats
    """x, y and yaw in the map."""
    covariance: Floats


@dataclass(frozen=True)
class Candidate:
    """An object that a track may be. An empty id is nothing real."""

    object_id: str
    probability: float
    probability_lower: float
    probability_upper: float


@dataclass(frozen=True)
class TrackBelief:
    """One span of a tracker's id, within which it followed one thing."""

    track_id: str
    sensor: str
    start: float
    end: float
    candidates: tuple[Candidate, ...]
    """Most probable first. An id that is not on the map stands for a new object."""
    position: tuple[float, float] | None = None
    """Where the track itself is in the map, until it is settled."""
    _: KW_ONLY
    pruned_mass_upper: float = 0.0
    """On the joint assignments of its own independent group of tracks that the search left out."""


@dataclass(frozen=True)
class Merge:
    """Two ids that data association has found to be one object."""

    stamp: float
    absorbed: str
    """This id is never used again."""
    into: str
    closes_loop: bool
    """Whether the two were so far apart that joining them corrected the path."""


@dataclass(frozen=True)
class Associations:
    """Which objects the tracks may be, and the merges that have been made."""

    tracks: tuple[TrackBelief, ...] = ()
    pruned_mass_upper: float = 0.0
    """On the joint assignments of the open tracks that the last search left out."""
    merges: tuple[Merge, ...] = ()


@dataclass(frozen=True, eq=False)
class Location:
    """Whether the robot knows where it is in the map."""

    lost: bool = False
    probability: float = 1.0
    """That the pose is right. While lost, that the first rival is."""
    rivals: tuple[tuple[Floats, float], ...] = ()
    """While lost: poses in the map with their probabilities. The rest is for being off the map."""


@dataclass(frozen=True)
class Change:
    """How one object differs from what the loaded map had."""

    kind: str
    """`appeared`, `went` or `moved`."""
    object_id: str
    class_name: str
    """Its likeliest class."""
    position: tuple[float, float]
    """Where it is, or where it was if it went."""
    old_id: str = ""
    old_position: tuple[float, float] | None = None
    """If it moved: its id and its place in the loaded map."""


@dataclass(frozen=True, eq=False)
class RiskGrid:
    """Upper bounds on the probability that an object of some classes is near each cell."""

    origin: tuple[float, float]
    """The corner of the first cell, in the map."""
    resolution: float
    upper: Floats
    """`[row, column]`, along y and x. Each is a bound at the cell's centre."""


@dataclass(frozen=True, eq=False)
class NextView:
    """A viewpoint from which to learn more about an object's class."""

    object_id: str
    pose: Floats
    """Of the robot in the map, with its sensor facing the object."""
    gain: float
    """The expected fall in the entropy of the object's class, in nats."""

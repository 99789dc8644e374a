"""What the estimator reports."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from .arrays import Floats


class Interval(NamedTuple):
    """A lower and an upper bound on a probability. Both are between 0 and 1."""

    lower: float
    """The probability is at least this."""
    upper: float
    """The probability is at most this."""


class Hypothesis(NamedTuple):
    """One assignment of a class to each object, with bounds on its posterior probability.

    The probability is normalised over all hypotheses, including those that were pruned.
    """

    classes: tuple[str, ...]
    """The class name of each object, in the order of `Belief.objects`."""
    probability_lower: float
    """A lower bound on the probability that every object has the class given here."""
    probability_upper: float
    """An upper bound on the same probability."""


@dataclass(frozen=True)
class Belief:
    """The belief over the objects' classes: the retained hypotheses, and bounds on the rest.

    A hypothesis gives a class to every object. There are too many to list, so a few are retained
    and the others are pruned. The pruned mass is the probability that the truth is among the pruned
    ones.
    """

    stamp: float
    """The time of the newest frame, in seconds."""
    objects: tuple[str, ...]
    """The ids of the objects that the hypotheses cover, which `hypotheses.scope` may limit."""
    hypotheses: tuple[Hypothesis, ...]
    """The retained hypotheses, most probable first."""
    pruned_mass_lower: float
    """A lower bound on the total probability of the hypotheses that are not retained."""
    pruned_mass_upper: float
    """An upper bound on the total probability of the hypotheses that are not retained."""
    exact: bool
    """Whether the probabilities are exact, so that the two bounds differ by rounding alone."""
    certified: bool
    """Whether the first hypothesis is proven more probable than any other, pruned ones included."""
    effective_samples: float
    """The effective number of the geometry's samples, after they are weighted by the class evidence
    of all objects. Near 1, one sample carries all the weight."""


@dataclass(frozen=True, eq=False)
class ObjectBelief:
    """The belief about one object in the map: where it is, what it is, and whether it is real.

    The class probabilities are marginals over all hypotheses, including the pruned ones. Arrays
    over classes are in the order of `Slam.classes`.
    """

    object_id: str
    """The object's id in the map."""
    pose: Floats
    """Its x and y in metres and its yaw in radians, in the map frame."""
    covariance: Floats
    """The 3 × 3 covariance of `pose`. A heading that is wholly unknown has the variance pi² / 3."""
    placed: bool
    """Whether it is a landmark with a depth. False while bearings have too little parallax, and
    behind a tracker also while it is new or moving. `covariance` holds in either case."""
    probability_lower: Floats
    """A lower bound on the probability of each class."""
    probability_upper: Floats
    """An upper bound on the probability of each class."""
    heading_probabilities: Floats
    """The probability that its yaw is in each of 36 equal sectors, the first starting at -pi."""
    effective_samples: float
    """The effective number of the geometry's samples, weighted by this object's evidence alone."""
    _: KW_ONLY
    z: float | None = None
    """The height of its centre in metres, or None if no sensor gave one."""
    z_variance: float | None = None
    """The variance of `z` in square metres, or None if there is no `z`."""
    box: tuple[float, float, float, float] | None = None
    """Its length, width and height in metres and the box's yaw in the map in radians, or None if no
    sensor gave boxes."""
    existence: float = 1.0
    """The probability that the object is real. The class probabilities are conditional on that."""
    moving: float = 0.0
    """The probability that the object is moving."""
    velocity: tuple[float, float] = (0.0, 0.0)
    """Its velocity along the map's x and y, in metres a second."""

    @property
    def probabilities(self) -> Floats:
        """A point estimate of each class's probability, within the bounds and summing to 1."""
        width = self.probability_upper - self.probability_lower
        missing = 1.0 - self.probability_lower.sum()
        return self.probability_lower + width * (missing / width.sum() if width.any() else 0.0)


@dataclass(frozen=True, eq=False)
class RobotBelief:
    """The Gaussian belief over the robot's pose in the map."""

    pose: Floats
    """The mean: x and y in metres and yaw in radians, in the map frame."""
    covariance: Floats
    """The 3 × 3 covariance of `pose`."""


@dataclass(frozen=True)
class Candidate:
    """One object that a track may belong to, with the probability that it does."""

    object_id: str
    """The object's id. An empty id stands for the track being a false detection."""
    probability: float
    """The estimated probability that the track is this object."""
    probability_lower: float
    """A lower bound on that probability. It is 0 where there is only an estimate."""
    probability_upper: float
    """An upper bound on that probability. It is 1 where there is only an estimate."""


@dataclass(frozen=True)
class TrackBelief:
    """One track, and the objects that it may belong to.

    A track is a stretch of time in which one of the tracker's ids followed one thing.
    """

    track_id: str
    """The id that the tracker gave."""
    sensor: str
    """The name of the sensor that saw it."""
    start: float
    """The stamp at which the track began, in seconds."""
    end: float
    """The stamp at which it was last seen, in seconds."""
    candidates: tuple[Candidate, ...]
    """The objects that it may be, most probable first. An id not on the map is a new object."""
    position: tuple[float, float] | None = None
    """The track's own x and y in the map in metres, or None once its association is settled."""
    _: KW_ONLY
    pruned_mass_upper: float = 0.0
    """An upper bound on the probability of the joint assignments that the search pruned, within the
    independent group of tracks that this one belongs to."""


@dataclass(frozen=True)
class Merge:
    """Two ids that data association has found to be one object."""

    stamp: float
    """The time of the merge, in seconds."""
    absorbed: str
    """The id that was given up. It is never used again."""
    into: str
    """The id that the merged object keeps."""
    closes_loop: bool
    """Whether the two were so far apart that joining them corrected the path."""


@dataclass(frozen=True)
class Associations:
    """The state of data association: which object each track is, and which objects were merged."""

    tracks: tuple[TrackBelief, ...] = ()
    """The tracks. Each has the tracker's `track_id`, its `sensor`, its `start` and `end` in
    seconds, and its `candidates`, most probable first. A candidate has an `object_id`, which is
    empty for a false detection, and a `probability` with its bounds."""
    pruned_mass_upper: float = 0.0
    """An upper bound on the probability of the joint assignments of the open tracks that the last
    search pruned."""
    merges: tuple[Merge, ...] = ()
    """The pairs of ids that proved to be one object. Each has its `stamp` in seconds, the id that
    was `absorbed`, the id that it went `into`, and whether the merge `closes_loop`."""


@dataclass(frozen=True, eq=False)
class Location:
    """The state of localisation: whether the robot knows where it is in the map."""

    lost: bool = False
    """Whether the robot's pose in the map is unknown, so that it is trying to relocalise."""
    probability: float = 1.0
    """The probability that the pose in use is right. While lost, that the first of `rivals` is."""
    rivals: tuple[tuple[Floats, float], ...] = ()
    """While lost, the candidate poses, most probable first. Each is a pair of a pose in the map (x
    and y in metres, yaw in radians) and its probability. The probability that is left over is that
    of the robot being outside the map."""


@dataclass(frozen=True)
class Change:
    """An object that has appeared, gone or moved since a saved map was loaded."""

    kind: str
    """What happened to the object: `appeared`, `went` or `moved`."""
    object_id: str
    """The object's id."""
    class_name: str
    """The object's most probable class."""
    position: tuple[float, float]
    """Its x and y in the map in metres. For an object that went, this is where it was."""
    old_id: str = ""
    """For an object that moved, its id in the loaded map. Otherwise empty."""
    old_position: tuple[float, float] | None = None
    """For an object that moved, its x and y in the loaded map in metres. Otherwise None."""


@dataclass(frozen=True, eq=False)
class RiskGrid:
    """A grid over the map that bounds the probability of an object being near each cell.

    `Slam.risk_grid` makes it, for the classes and the radius that it is given.
    """

    origin: tuple[float, float]
    """The x and y in the map, in metres, of the grid's corner with the least x and y."""
    resolution: float
    """The side of a cell, in metres."""
    upper: Floats
    """The upper bound at each cell's centre, `[row, column]`. Rows go along y, columns along x."""


@dataclass(frozen=True, eq=False)
class NextView:
    """A suggested viewpoint from which to learn more about an object's class."""

    object_id: str
    """The id of the object to look at."""
    pose: Floats
    """The robot's pose in the map, at which its sensor faces the object: x and y in metres, and yaw
    in radians."""
    gain: float
    """The expected fall in the entropy of the object's class, in nats."""

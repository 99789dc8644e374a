"""The estimator."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import block_diag

from . import checks, limits, se2
from .admission import admit
from .arrays import Floats, Indices
from .belief.hazard import probability_of_any
from .belief.hypotheses import Assignment, Hypotheses
from .belief.policy import Policy
from .config import Config
from .drops import Drops
from .errors import HybridBeliefError
from .geometry.graph import Graph
from .geometry.snapshot import Snapshot
from .inputs import Frame
from .io.prior_file import PriorFile
from .outputs import Belief, Hypothesis, Interval, ObjectBelief, RobotBelief
from .semantics.choose import choose_model
from .semantics.update import Semantics

_NO_CLASSES = ("",)  # One class that every object has, until the classifier names some.
_QUICK_POSES = 500


class Slam:
    """Semantic SLAM over frames in order of arrival. Not thread-safe.

    With `choose_hypotheses` off, the retained set changes only by `edit_hypotheses`, and by
    being extended to new objects.
    """

    def __init__(self, config: Config | None = None, *, choose_hypotheses: bool = True) -> None:
        self.config = config or Config()
        self.drops = Drops()
        self.classes: tuple[str, ...] = ()
        self._model, self._prior_file = choose_model(self.config), PriorFile.load(self.config.prior)
        self._policy = Policy(self.config) if choose_hypotheses else None
        self.reset()
        if self.config.classes:
            self._name_classes(self.config.classes)

    def update(self, frame: Frame) -> Belief:
        frame = self._admit(frame)
        geometry = self._graph.update(frame)
        changed = self._semantics.update(frame, self._graph.landmarks.index, geometry)
        self._stamp, self._snapshot = max(self._stamp, frame.stamp), None
        self._update_hypotheses(changed)
        if self._policy is not None and self.classes:
            self._hypotheses.retained = self._policy.choose(self._hypotheses)
        return self.belief()

    def belief(self) -> Belief:
        hypotheses, samples = self._hypotheses, self._semantics.estimator.effective_samples
        retained = hypotheses.retained if self.classes else hypotheses.retained[:0]
        scores, names = hypotheses.posterior.score(retained), hypotheses.class_names(retained)
        lower, upper = scores.lower.tolist(), scores.upper.tolist()
        order = sorted(range(len(names)), key=lambda k: (-lower[k], -upper[k]))
        return Belief(
            self._stamp, hypotheses.scope_names(),
            tuple(Hypothesis(tuple(names[k]), lower[k], upper[k]) for k in order),
            scores.pruned_lower, scores.pruned_upper, scores.exact,
            hypotheses.posterior.certified(retained), samples,
        )

    def objects(self) -> list[ObjectBelief]:
        """Every object seen so far, in order of first sighting."""
        result, (lower, upper) = [], self._hypotheses.posterior.marginals()
        for name, n in self._graph.landmarks.index.items():
            landmark, named = self._graph.landmarks.items[n], slice(len(self.classes))
            position, covariance = self._geometry().position(landmark)
            yaw, variance, sectors = self._semantics.heading(n, upper[n] / upper[n].sum())
            result.append(ObjectBelief(
                name, np.append(position, yaw), block_diag(covariance, variance),
                landmark.key is not None, lower[n, named], upper[n, named], sectors,
            ))
        return result

    def robot(self) -> RobotBelief:
        """The robot at the newest frame."""
        return self._geometry().robot

    def map_T_odom(self) -> Floats:
        """The correction that takes an odometry pose to the map: x, y and yaw."""
        return self._graph.keyframes.map_T_odom()

    def trajectory(self, *, quick: bool = False) -> Floats:
        """The path `[reading, (stamp, x, y, yaw)]`, from a solve of the whole graph.

        `quick` gives a few hundred poses of the running estimate, for display.
        """
        return self._graph.path(smooth=not quick, most=_QUICK_POSES if quick else None)

    def probability_near(
        self, classes: Iterable[str], radius: float, point: Sequence[float] | None = None
    ) -> Interval:
        """That any mapped object of these classes is within `radius` of a point, or of the robot."""
        if not self.classes:
            raise HybridBeliefError("no classes are known yet")
        wanted = np.zeros(len(self.classes), dtype=bool)
        names = [classes] if isinstance(classes, str) else classes
        wanted[[self._hypotheses.class_index(name) for name in names]] = True
        centre = None if point is None else np.array(point, dtype=float)
        if not wanted.any() or not 0 < radius < math.inf:
            raise HybridBeliefError("give at least one class, and a radius above zero")
        if centre is not None and (centre.shape != (2,) or not np.isfinite(centre).all()):
            raise HybridBeliefError("the point must be a finite x and y")
        inside = self._geometry().probability_within(radius, centre)
        return probability_of_any(self._hypotheses.posterior, wanted, inside)

    def edit_hypotheses(
        self, add: Sequence[Assignment] = (), remove: Sequence[Assignment] = (), clear: bool = False
    ) -> Belief:
        """Changes the retained set. Each hypothesis is `{object id: class}`, and may be partial."""
        self._hypotheses.edit(add, remove, clear)
        return self.belief()

    def reset(self) -> None:
        """Forgets the map."""
        self._graph = Graph(self.config, self.config.samples if self._model.sampled else 0)
        self._stamp, self._snapshot = -math.inf, None
        self._start_semantics(self.classes or _NO_CLASSES)

    def _admit(self, frame: Frame) -> Frame:
        for stamp, pose in (frame.stamp, frame.odom_T_base), *((o.stamp, o.pose) for o in frame.via):
            if fault := checks.pose_fault(pose) or (not math.isfinite(stamp) and "stamp is not finite"):
                raise HybridBeliefError(f"frame at {frame.stamp}: {fault}")
        if frame.restart:
            self.reset()
        frame = admit(frame, self._graph.landmarks.index, self.classes, self.drops)
        if frame.classifications and not self.classes:
            self._name_classes(frame.named_classes())
        return frame

    def _name_classes(self, classes: tuple[str, ...]) -> None:
        if len(classes) > limits.CLASSES or not all(0 < len(c) <= limits.NAME for c in classes):
            raise HybridBeliefError(
                f"there may be {limits.CLASSES} classes, with names of 1 to {limits.NAME} characters"
            )
        self._start_semantics(classes)
        self.classes = classes

    def _start_semantics(self, classes: tuple[str, ...]) -> None:
        config, named = self.config, classes is not _NO_CLASSES
        prior = (self._prior_file if named else PriorFile("")).for_classes(classes)
        exponent = config.holder_exponent if config.bound == "holder" else None
        self._hypotheses = Hypotheses(prior, classes, exponent)
        self._semantics = Semantics(config, self._model, classes)

    def _update_hypotheses(self, changed: Sequence[int] | None) -> None:
        names = tuple(self._graph.landmarks.index)
        self._hypotheses.update(
            names, self._graph.positions(), self._scope(), self._semantics.log_psi, changed
        )

    def _scope(self) -> Indices:
        graph = self._graph
        if not self.config.hypotheses_scope:
            return np.arange(len(graph.landmarks.items))
        robot = se2.transform(graph.keyframes.map_T_odom(), graph.keyframes.odom_T_base[:2])
        positions = graph.positions()
        for n in np.flatnonzero(np.isnan(positions[:, 0])):
            positions[n] = graph.landmarks.position(graph.landmarks.items[n])
        return np.flatnonzero(np.hypot(*(positions - robot).T) <= self.config.hypotheses_scope)

    def _geometry(self) -> Snapshot:
        if self._graph.keyframes.head < 0:
            raise HybridBeliefError("no frame has been received yet")
        if self._snapshot is None:
            self._snapshot = Snapshot(self._graph)
        return self._snapshot

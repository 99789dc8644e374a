"""The estimator."""

import math
from collections.abc import Iterable, Sequence
from operator import attrgetter
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from . import checks
from .admission import admit
from .arrays import Floats
from .belief.hazard import probability_of_any
from .belief.hypotheses import Assignment
from .belief.policy import Policy
from .compatibility import check_libraries
from .config import Config
from .drops import Drops
from .errors import HybridBeliefError
from .geometry.resumption import Resumption
from .inputs import Frame, Pose
from .io.map_file import read_map, write_map
from .io.prior_file import PriorFile
from .outputs import Belief, Hypothesis, Interval, ObjectBelief, RobotBelief
from .persistence import freeze, thaw
from .semantics.choose import choose_model
from .semantics.view_model import SemanticModel
from .state import State

_QUICK_POSES = 500
_BOUNDS = attrgetter("probability_lower", "probability_upper")


class Slam:
    """Semantic SLAM over frames in order of arrival. Not thread-safe.

    `model` takes the place of `semantic.model`. With `choose_hypotheses` off, the retained set
    changes only by `edit_hypotheses`, and by being extended to new objects.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        model: SemanticModel | None = None,
        choose_hypotheses: bool = True,
    ) -> None:
        check_libraries()
        self.config = config = config or Config()
        self.drops = Drops()
        self._policy = Policy(config) if choose_hypotheses else None
        chosen, classes = choose_model(config, model)
        self._state = State(config, chosen, PriorFile.load(config.prior), classes)

    @property
    def classes(self) -> tuple[str, ...]:
        return self._state.classes

    def update(self, frame: Frame) -> Belief:
        if (admitted := self._admit(frame)) is not None:
            state = self._state
            state.mobility.add(admitted.classifications)
            geometry = state.graph.update(admitted, state.mobility.moves)
            state.semantics.add(admitted, state.graph.landmarks.index, geometry.place)
            state.rescore(state.semantics.rescore(geometry))
            state.stamp = max(state.stamp, admitted.stamp)
            if self._policy is not None and state.classes:
                state.hypotheses.retained = self._policy.choose(state.hypotheses)
        return self.belief()

    def belief(self) -> Belief:
        state, hypotheses = self._state, self._state.hypotheses
        retained = hypotheses.retained if state.classes else hypotheses.retained[:0]
        scores, names = hypotheses.posterior.score(retained), hypotheses.class_names(retained)
        found = map(Hypothesis, names, scores.lower.tolist(), scores.upper.tolist())
        return Belief(
            state.stamp,
            hypotheses.scope_names(),
            tuple(sorted(found, key=_BOUNDS, reverse=True)),
            scores.pruned_lower,
            scores.pruned_upper,
            scores.exact,
            hypotheses.posterior.certified(retained),
            state.semantics.estimator.effective_samples,
        )

    def objects(self) -> list[ObjectBelief]:
        """Every object seen so far, in order of first sighting."""
        state, named, result = self._state, slice(len(self.classes)), []
        lower, upper = state.hypotheses.posterior.marginals()
        for name, n in state.graph.landmarks.index.items():
            landmark = state.graph.landmarks.items[n]
            position, covariance = state.snapshot().position(landmark)
            yaw, variance, sectors = state.semantics.heading(n, upper[n] / upper[n].sum())
            result.append(
                ObjectBelief(
                    name,
                    np.append(position, yaw),
                    block_diag(covariance, variance),
                    landmark.key is not None,
                    lower[n, named],
                    upper[n, named],
                    sectors,
                    state.semantics.estimator.effective_samples_of(n),
                )
            )
        return result

    def robot(self) -> RobotBelief:
        """The robot at the newest frame."""
        return self._state.snapshot().robot

    def map_T_odom(self) -> Floats:
        """The correction that takes an odometry pose to the map: x, y and yaw."""
        return self._state.graph.keyframes.map_T_odom()

    def trajectory(self, *, quick: bool = False) -> Floats:
        """The path `[reading, (stamp, x, y, yaw)]`, from a solve of the whole graph.

        `quick` gives a few hundred poses of the running estimate, for display.
        """
        return self._state.graph.path(smooth=not quick, most=_QUICK_POSES if quick else None)

    def probability_near(
        self, classes: Iterable[str], radius: float, point: Sequence[float] | None = None
    ) -> Interval:
        """That any mapped object of these classes is within `radius` of a point or the robot."""
        state, names = self._state, [classes] if isinstance(classes, str) else list(classes)
        if not state.classes:
            raise HybridBeliefError("no classes are known yet")
        if not names or not 0 < radius < math.inf:
            raise HybridBeliefError("give at least one class, and a radius above zero")
        wanted = np.isin(
            range(len(state.classes)), [state.hypotheses.class_index(name) for name in names]
        )
        centre = None if point is None else checks.finite_vector(point, 2, "the point")
        inside = state.snapshot().probability_within(radius, centre)
        return probability_of_any(state.hypotheses.posterior, wanted, inside)

    def edit_hypotheses(
        self, add: Sequence[Assignment] = (), remove: Sequence[Assignment] = (), clear: bool = False
    ) -> Belief:
        """Changes the retained set. Each hypothesis is `{object id: class}`, and may be partial."""
        self._state.hypotheses.edit(add, remove, clear)
        return self.belief()

    def save(self, path: str | PathLike[str]) -> None:
        write_map(Path(path), freeze(self._state))

    def load(self, path: str | PathLike[str], pose: Pose | None = None) -> None:
        """Replaces the map, unless the file is refused. `pose` is where in it the robot now is."""
        start = None if pose is None else checks.finite_vector(pose, 3, "the pose")
        saved = read_map(Path(path))
        try:
            state = thaw(saved, self._state)
        except (HybridBeliefError, RuntimeError, ValueError, LookupError) as error:
            raise HybridBeliefError(
                f"{path}: cannot be loaded: {str(error).strip().splitlines()[0]}"
            ) from None
        state.resumption, self._state = Resumption(state.graph.keyframes, start), state

    def reset(self) -> None:
        """Forgets the map."""
        old = self._state
        self._state = State(old.config, old.model, old.prior, old.classes)

    def _admit(self, frame: Frame) -> Frame | None:
        checks.check_frame(frame)
        if frame.restart:
            self.reset()
        state = self._state
        if state.resumption is not None:
            if state.resumption.is_repeat(frame):
                self.drops.add("frame is already in the loaded map", f"at {frame.stamp:.3f}")
                return None
            frame, state.resumption, state.stamp = state.resumption.join(frame), None, -math.inf
        frame = admit(frame, state.graph.landmarks.index, state.classes, self.drops)
        if frame.classifications and not state.classes:
            state.name_classes(frame.named_classes())
        return frame

"""The estimator."""

import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from .belief.hypotheses import Assignment
from .belief.policy import Policy
from .belief.prior_file import PriorFile
from .core.arrays import Floats
from .core.compatibility import check_libraries
from .core.config import Config
from .core.drops import Drops
from .core.errors import HybridBeliefError
from .core.inputs import Frame, Pose
from .core.outputs import Associations, Belief, Interval, ObjectBelief, RobotBelief
from .frontend import checks
from .frontend.admission import admit, admit_any_id, dropped
from .geometry.resumption import Resumption
from .maps import queries
from .maps.hybrid_map import HybridMap
from .maps.map_file import read_map, write_map
from .maps.persistence import freeze, thaw
from .maps.watch import Watch
from .semantics.choose import choose_model
from .semantics.view_model import SemanticModel

_QUICK_POSES = 500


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
        self._map = HybridMap(config, chosen, PriorFile.load(config.prior), classes)
        self._resumption: Resumption | None = None
        self._watch = Watch(config)

    @property
    def classes(self) -> tuple[str, ...]:
        return self._map.classes

    def update(self, frame: Frame) -> Belief:
        if (usable := self._admit(frame)) is not None:
            world = self._map
            seen = world.associate(usable, self.drops)
            self._watch.note(seen.frame, [*dropped(frame, usable), *seen.unused])
            geometry = world.geometry.update(seen)
            changed = world.semantics.update(seen, geometry)
            world.association.review(world.semantics.class_likelihoods)
            world.score_hypotheses(changed)
            if self._policy is not None and world.classes:
                self._policy.apply(world.hypotheses)
        return self.belief()

    def belief(self) -> Belief:
        return self._map.hypotheses.belief(self._map.stamp, self._map.semantics.effective_samples())

    def objects(self) -> list[ObjectBelief]:
        """The objects on the map, in order of first sighting."""
        return queries.object_beliefs(self._map)

    def associations(self, *, everything: bool = False) -> Associations:
        """Which object each live or open track is. `everything` gives all the tracks so far."""
        return self._map.association.beliefs(everything)

    def robot(self) -> RobotBelief:
        """The robot at the newest frame."""
        return self._map.geometry.snapshot().robot

    def noise(self) -> dict[str, Any]:
        """What `noise.learn` has found, by name. Empty if it is off."""
        return self._map.geometry.noise.describe() if self.config.noise_learn else {}

    def map_T_odom(self) -> Floats:
        """The correction that takes an odometry pose to the map: x, y and yaw."""
        return self._map.geometry.map_T_odom()

    def trajectory(self, *, quick: bool = False) -> Floats:
        """The path `[reading, (stamp, x, y, yaw)]`, from a solve of the whole graph.

        `quick` gives a few hundred poses of the running estimate, for display.
        """
        return self._map.geometry.path(smooth=not quick, most=_QUICK_POSES if quick else None)

    def probability_near(
        self, classes: Iterable[str], radius: float, point: Sequence[float] | None = None
    ) -> Interval:
        """That any object of these classes is within `radius` of a point or the robot.

        Recent sightings that the map does not explain count in the upper bound. It refuses while
        a sensor is silent.
        """
        names = [classes] if isinstance(classes, str) else list(classes)
        if not self.classes:
            raise HybridBeliefError("no classes are known yet")
        if not names or not 0 < radius < math.inf:
            raise HybridBeliefError("give at least one class, and a radius above zero")
        centre = None if point is None else checks.finite_vector(point, 2, "the point")
        lower, upper = queries.probability_near(self._map, names, radius, centre)
        self._watch.check_sight(self._newest_stamp())
        stray = self._watch.unexplained(self._map, names, radius, centre)
        return Interval(lower, min(upper + stray, 1.0))

    def edit_hypotheses(
        self, add: Sequence[Assignment] = (), remove: Sequence[Assignment] = (), clear: bool = False
    ) -> Belief:
        """Changes the retained set. Each hypothesis is `{object id: class}`, and may be partial."""
        resolve = self._map.association.resolve
        renamed = (
            [
                {resolve(name): c for name, c in each.items() if resolve(name) or not name}
                for each in group
            ]
            for group in (add, remove)
        )
        added, removed = renamed
        # A hypothesis about forgotten objects alone would otherwise remove every hypothesis.
        removed = [new for new, old in zip(removed, remove, strict=True) if len(new) == len(old)]
        self._map.hypotheses.edit(added, removed, clear)
        return self.belief()

    def save(self, path: str | PathLike[str]) -> None:
        write_map(Path(path), freeze(self._map))

    def load(self, path: str | PathLike[str], pose: Pose | None = None) -> None:
        """Replaces the map, unless the file is refused. `pose` is where in it the robot now is."""
        start = None if pose is None else checks.finite_vector(pose, 3, "the pose")
        saved = read_map(Path(path))
        try:
            world = thaw(saved, self._map)
        except (
            HybridBeliefError,
            RuntimeError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
        ) as error:
            raise HybridBeliefError(
                f"{path}: cannot be loaded: {str(error).strip().splitlines()[0]}"
            ) from None
        self._map, self._resumption = world, world.geometry.resumption(start)

    def reset(self) -> None:
        """Forgets the map."""
        self._map, self._resumption = self._map.emptied(), None

    def _admit(self, frame: Frame) -> Frame | None:
        """The usable part of a frame, or None if a loaded map already holds it."""
        checks.check_frame(frame)
        if frame.restart:
            self._restart()
        world = self._map
        if self._resumption is not None:
            if self._resumption.is_repeat(frame):
                self.drops.add("frame is already in the loaded map", f"at {frame.stamp:.3f}")
                return None
            frame, self._resumption, world.stamp = self._resumption.join(frame), None, -math.inf
        if self.config.association == "known":
            frame = admit(frame, world.objects.index, world.classes, self.drops)
        else:
            frame = admit_any_id(frame, world.classes, self.drops)
        if not world.classes and (classes := frame.named_classes()):
            world.name_classes(classes)
        world.stamp = max(world.stamp - frame.clock_step, frame.stamp)
        return frame

    def _newest_stamp(self) -> float:
        """Of input that has not yet become a frame."""
        return -math.inf

    def _restart(self) -> None:
        if self.config.map_folder and self._map.objects.ids:
            file = Path(self.config.map_folder).expanduser() / f"erased_{self._map.stamp:.0f}.npz"
            try:
                self.save(file)
                self.drops.standing["restart"] = f"the map from before the restart is in {file}"
            except HybridBeliefError as error:
                self.drops.add("map could not be saved before a restart", str(error))
        self.reset()
        self._watch = Watch(self.config)

"""`Slam`, the public estimator."""

import math
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from .belief.hypotheses import Assignment
from .belief.policy import Policy
from .belief.prior_file import PriorFile
from .core import se2
from .core.arrays import Floats
from .core.compatibility import check_libraries
from .core.config import Config
from .core.drops import Drops
from .core.errors import HybridBeliefError
from .core.inputs import Frame, Pose
from .core.outputs import (
    Associations,
    Belief,
    Change,
    Interval,
    Location,
    NextView,
    ObjectBelief,
    RiskGrid,
    RobotBelief,
)
from .core.spelling import spelt_as, united
from .correction.stage import Correction
from .frontend import checks
from .frontend.admission import with_labels, with_spelling, with_used_ranges, within_limit
from .health.monitor import LOCALISER, LOST, Monitor
from .maps import queries
from .maps.changes import ChangeDetector
from .maps.external import ExternalLocaliser, moved
from .maps.hybrid_map import HybridMap
from .maps.map_file import SavedMap, read_map, write_map
from .maps.next_view import next_views
from .maps.persistence import from_saved, loading, to_saved, with_beliefs
from .maps.recent_sightings import RecentSightings
from .maps.routing import LOST_MESSAGE, FrameRouter
from .risk import RiskQuestion
from .semantics.choose import choose_model
from .semantics.view_model import SemanticModel

_QUICK_POSES = 500  # The most poses in a quick trajectory.
_REPEAT_WARNING = (
    "the input has the stamps and odometry of a run that the loaded map holds. It is mapped again "
    "because a pose was given, so if it is the same recording, its evidence counts twice"
)


class Slam:
    """Online semantic SLAM: estimates the robot's path, and the positions and classes of objects.

    Give it frames with `update`, in order of arrival, and query it at any time. It retains the
    likeliest *hypotheses*, each of which gives a class to every object in scope, and bounds the
    probability of those that it prunes. Lengths are in metres, angles in radians and stamps in
    seconds. A pose is x, y and yaw. It is not thread-safe.

    `config` holds the parameters, and defaults to `Config()`. `model` is a classifier model of your
    own, which takes the place of the parameter `semantic.model`. With `choose_hypotheses` off, the
    retained set changes only by `edit_hypotheses`, and by being extended to new objects.

    Raises `HybridBeliefError` if the configured model or prior cannot be loaded, or does not suit
    the classes.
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
        self._change_detector: ChangeDetector | None
        # Identifies the map: the file that it was loaded from, or else a unique object.
        self._source: object
        self._given_classes, self._monitor = classes, Monitor(config)
        self._external = ExternalLocaliser(config)
        self._start(HybridMap(config, chosen, PriorFile.load(config.prior), classes))
        # A node sets this to report input that no update has had: its newest stamp, and some
        # frames.
        self._ahead: Callable[[], tuple[float, list[Frame]]] = lambda: (-math.inf, [])

    @property
    def _map(self) -> HybridMap:
        return self._router.world

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names, in the order of every array of class probabilities.

        It is empty until the configuration, a model, a loaded map or a classifier output names
        some.
        """
        return self._map.classes

    def update(self, frame: Frame) -> Belief:
        """Adds one frame of odometry and sightings, and returns the new belief about the classes.

        Sightings that cannot be used are skipped and counted in `drops`, and so is a frame that a
        loaded map already holds, unless a pose was given. A frame with no sightings tells the
        estimator that the sensor is alive.

        Raises `HybridBeliefError` if a stamp or an odometry pose of the frame is not finite or is
        out of range, or if the first classes that it names do not suit the configuration.
        """
        checks.check_frame(frame)
        frame = with_used_ranges(within_limit(frame, self.drops), self.config)
        if frame.restart:
            self._restart()
        if self._router.is_repeat(frame, self._correction.loaded_odometry):
            if self._router.given_pose is None:
                self.drops.add("frame is already in the loaded map", f"at {frame.stamp:.3f}")
                return self.belief()
            # A new run of a simulator repeats stamps and odometry too, and a pose announces one.
            self.drops.stand("repeat", _REPEAT_WARNING)
        if self._may_gain_classes and frame.named_classes():
            self._gain_classes(frame.named_classes())
        if self.config.localiser_external:
            self._follow_external_localiser(frame)
        corrected = self._correction.correct(frame, self._router.calibration)
        named = with_labels(with_spelling(corrected, self.classes), self.classes)
        used, left_over = self._router.update(named, self.drops)
        if self.config.localiser_external:
            self._take_fix(frame)
            self.drops.stand(LOCALISER, self._external.warning)
        self._recent_sightings.note(used, left_over)
        self._correction.note_landmarks(used, self._router.live.geometry.depth_of)
        if self._router.live is self._map:
            self._monitor.count(corrected)
        self._monitor.frozen_odometry.note(corrected, used, self._router.live.geometry)
        self._monitor.note(frame, self._map, self._correction, self.drops)
        self.drops.stand(LOST, LOST_MESSAGE if self._router.location.lost else "")
        return self._chosen()

    def settle(self) -> Belief:
        """Finishes all deferred work now, and returns the belief. Call it when a run ends.

        A large correction, such as a loop closure, is otherwise spread over the next updates.
        Unless `association` is `known`, it also reviews the newest tracks, and joins them to the
        objects that they probably are. It may take seconds. It leaves the map alone while the robot
        is lost, and in `localization` mode.
        """
        self._router.settle()
        return self._chosen()

    def belief(self) -> Belief:
        """The retained class hypotheses, and bounds on the probability of all the pruned ones."""
        return self._map.hypotheses.belief(self._map.stamp, self._map.semantics.effective_samples())

    def objects(self) -> list[ObjectBelief]:
        """The pose, covariance and class probabilities of each object, in order of first sighting.

        Poses are in the map frame. Tracks that are not yet confirmed as objects are left out.
        """
        return queries.object_beliefs(self._map)

    def associations(self, *, everything: bool = False) -> Associations:
        """The state of data association: which object each track may be, with probabilities.

        By default it covers the tracks that are in view or still undecided. `everything` gives all
        the tracks so far. The result is empty if `association` is `known`.
        """
        return self._map.association.beliefs(everything)

    def changes(self) -> list[Change]:
        """The objects that have appeared, gone or moved since the map was loaded.

        It is empty unless a map was loaded in `mapping` mode. New objects in areas that the loaded
        map had not seen are not changes.
        """
        return self._change_detector.changes(self._map) if self._change_detector else []

    def location(self) -> Location:
        """Whether the robot is lost in the map and, if it is, the poses that it may have.

        It can be lost after a map is loaded without a pose, or after it has been carried off.
        """
        return self._router.location

    def relocate(self, pose: Pose) -> None:
        """Tells the estimator roughly where the robot is. It takes effect at the next frame.

        `pose` is x, y and yaw in the map frame, and is trusted to about 0.5 m and 0.3 rad. Raises
        `HybridBeliefError` unless it is three finite numbers.
        """
        self._router.relocate(checks.finite_vector(pose, 3, "the pose"))

    def robot(self) -> RobotBelief:
        """The robot's pose in the map frame at the newest frame, with its covariance.

        Raises `HybridBeliefError` while the robot is lost, or if the map is new and has had no
        frame.
        """
        return self._router.placed().robot()

    def noise(self) -> dict[str, Any]:
        """The noise and the systematic errors that have been learned, by name.

        Keys are dotted like parameters, such as `odometry.sigmas` and `bearing.sigma`. Until there
        is an estimate, the sigmas are the configured ones. It is empty if `noise.learn` is off.
        """
        geometry = self._map.geometry
        found = geometry.noise.describe() | geometry.calibration.describe()
        return found if self.config.noise_learn else {}

    def health(self) -> dict[str, Any]:
        """Whether the map can be trusted, and what seems wrong with the input or the configuration.

        The result is `{"ok": bool, "findings": [{"code": ..., "message": ...}]}`, as in
        `health.json`. `ok` is false if the map should not be trusted. docs/health.md lists the
        findings.
        """
        self._monitor.look(self._map, self._correction, self.drops, is_asked=True)
        return self._last_health()

    def map_T_odom(self) -> Floats:
        """The pose of the odometry frame in the map frame, as x, y and yaw.

        Composed with an odometry pose, it gives the robot's pose in the map, like ROS's
        `map -> odom`. Raises `HybridBeliefError` while the robot is lost.
        """
        return se2.compose(
            self._router.placed().map_T_odom(), self._correction.odometer.corrected_T_given()
        )

    def trajectory(self, *, quick: bool = False) -> Floats:
        """The robot's path in the map frame, as an array `[reading, (stamp, x, y, yaw)]`.

        It has a row for each odometry reading, and is smoothed by a solve of the whole graph, which
        takes time in a large map. `quick` skips the solve, and gives at most 500 poses of the
        running estimate, for display.
        """
        return self._router.path(smooth=not quick, most=_QUICK_POSES if quick else None)

    def probability_near(
        self, classes: Iterable[str], radius: float, point: Sequence[float] | None = None
    ) -> Interval:
        """Bounds on the probability that any object of these `classes` is within `radius` metres.

        The distance is from `point`, which is x and y in the map frame, or by default from the
        robot. The bounds hold over all hypotheses, including the pruned ones. Recent sightings that
        the map does not explain count in the upper bound, and the bounds are wider while `health`
        has positions in doubt.

        Raises `HybridBeliefError` rather than give an answer that may be unsafe: while the robot is
        lost, while a sensor is silent or frozen, or if the map is new and has had no frame. It also
        raises if no class or an unknown class is given, if the radius is not finite and above zero,
        or if the point is not two finite numbers.
        """
        return self._question(classes, radius).near(point)

    def risk_grid(self, classes: Iterable[str], radius: float, resolution: float = 0.1) -> RiskGrid:
        """An upper bound on `probability_near(classes, radius, point)` at each cell of a grid.

        `radius` and `resolution`, the side of a cell, are in metres. The grid is in the map frame,
        and covers the objects and the robot's surroundings. Where the map is too large for one
        grid, it is a square about the robot.

        Raises `HybridBeliefError` when `probability_near` would, and if the resolution is not
        finite and above zero, or is so fine that even that square would have too many cells.
        """
        return self._question(classes, radius).grid(resolution)

    def next_views(self, object_id: str | None = None, distance: float = 2.0) -> list[NextView]:
        """Robot poses from which to look at an object, in order of expected gain about its class.

        They put the sensor on a circle of radius `distance` metres about the object, facing it.
        They are not checked for obstacles. With no `object_id`, the object is the static one whose
        class is the least certain.

        Raises `HybridBeliefError` if no classes are known, if the distance is not finite and above
        zero, or if there is no such object with a known position.
        """
        if not self.classes or not 0 < distance < math.inf:
            raise HybridBeliefError("give a distance above zero, once some classes are known")
        return next_views(self._map, object_id, distance)

    def edit_hypotheses(
        self, add: Sequence[Assignment] = (), remove: Sequence[Assignment] = (), clear: bool = False
    ) -> Belief:
        """Changes the set of retained hypotheses, and returns the new belief.

        Each hypothesis is `{object id: class}`, and may be partial. First `clear` drops all the
        retained ones, or `remove` drops those that agree with any of its entries. Then each entry
        of `add` is completed to the best hypothesis that agrees with it, and retained. Unless
        `choose_hypotheses` is off, later updates may change the set again.

        Raises `HybridBeliefError`, and changes nothing, if an object or a class is unknown or too
        many hypotheses would be retained.
        """
        resolve = self._map.association.resolve

        def renamed(given: Assignment) -> Assignment:
            return {resolve(name): c for name, c in given.items() if resolve(name) or not name}

        # A hypothesis about forgotten objects alone would otherwise remove every hypothesis.
        removed = [new for old in remove if len(new := renamed(old)) == len(old)]
        added = list(map(renamed, add))
        self._map.hypotheses.check([*added, *removed], self._map.objects.index)
        self._map.hypotheses.edit(added, removed, clear)
        return self.belief()

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the map to `path` as a NumPy `.npz` file, which `load` reads.

        The write is atomic, so a failure leaves any earlier file of that name intact. Raises
        `HybridBeliefError` if there is no map yet, or if the file cannot be written.
        """
        write_map(Path(path), with_beliefs(self._saved_map(), self._map))

    def load(self, path: str | PathLike[str], pose: Pose | None = None) -> None:
        """Replaces the map with the one saved at `path`, solved again under this configuration.

        `pose` is the robot's present x, y and yaw in that map, as for `relocate`. Without it, the
        robot is lost until it recognises its surroundings, unless it can resume where the map was
        saved. It can in `mapping` mode, if ids are known or the input goes on without a break, and
        the map is neither a survey nor a merged one.

        Raises `HybridBeliefError`, and keeps the present map, if the file is missing, damaged or
        from a newer release, if its classes or its model do not suit the configuration, or if the
        pose is not three finite numbers.
        """
        start = None if pose is None else checks.finite_vector(pose, 3, "the pose")
        saved = read_map(Path(path))
        with loading(path):
            self._restore(saved, self._given_classes or united(self.classes, saved.classes))
        self._source = Path(path).resolve()
        self._external.start(is_loaded=True)
        self._may_gain_classes = bool(self.classes) and not self._given_classes
        self._change_detector = ChangeDetector(self._map) if self.config.mode == "mapping" else None
        if start is not None:
            self._router.relocate(start)

    def reset(self) -> None:
        """Forgets the map, the path and what was learned of the noise. The classes are kept."""
        self._start(self._map.emptied())
        self._external.start(is_loaded=False)

    def _start(self, world: HybridMap) -> None:
        """Switches to this map, and clears all state and warnings of the earlier one."""
        self._monitor.withdraw(self.drops)
        for subject in LOST, LOCALISER, "ids", "noise", "repeat":
            self.drops.stand(subject, "")
        self._router, self._correction = FrameRouter(world), Correction(self.config)
        self._recent_sightings, self._monitor = RecentSightings(self.config), Monitor(self.config)
        self._change_detector, self._may_gain_classes, self._source = None, False, object()

    def _saved_map(self) -> SavedMap:
        saved = to_saved(self._map)
        saved.arrays.update(self._correction.export())
        return saved

    def _restore(self, saved: SavedMap, classes: Sequence[str]) -> None:
        self._start(from_saved(saved, self._map, classes))
        self._correction.restore(saved.arrays)

    def _reload(self, classes: Sequence[str], new_T_old: Floats | None = None) -> None:
        """Rebuilds the map as if it were saved and loaded. `new_T_old` changes its frame."""
        kept, saved = (self._source, self._change_detector), self._saved_map()
        self._restore(saved if new_T_old is None else moved(saved, new_T_old), classes)
        self._source, self._change_detector = kept

    def _follow_external_localiser(self, frame: Frame) -> None:
        """Puts the robot where the other localiser says, if that is called for.

        If that localiser has only now converged, the whole map moves with the robot.
        """
        external, is_lost = self._external, self.location().lost
        if (pose := external.placing(frame, is_lost)) is not None:
            assert external.map_T_odom is not None
            if external.may_move_map and self._map.geometry.head >= 0 and not is_lost:
                new_T_old = se2.compose(external.map_T_odom, se2.inverse(self.map_T_odom()))
                self._reload(self.classes, new_T_old)
            self._router.relocate(pose)

    def _take_fix(self, frame: Frame) -> None:
        external = self._external
        if self.location().lost or not external.gives_fix(frame, self.map_T_odom()):
            return
        if self._router.live is self._map and external.map_T_odom is not None:
            given_T_corrected = se2.inverse(self._correction.odometer.corrected_T_given())
            self._map.geometry.add_fix(se2.compose(external.map_T_odom, given_T_corrected))

    def _gain_classes(self, named: Sequence[str]) -> None:
        """Unless `classes` is set, a loaded map takes on those of the first classifier output."""
        self._may_gain_classes, pose = False, self._router.given_pose
        if (classes := united(self.classes, named)) == self.classes:
            return
        if pose is None and self.config.mode == "localization" and not self.location().lost:
            pose = self.robot().pose
        self._reload(classes)
        if pose is not None:
            self._router.relocate(pose)

    def _chosen(self) -> Belief:
        if self._policy is not None and self.classes:
            self._policy.apply(self._map.hypotheses)
        return self.belief()

    def _last_health(self) -> dict[str, Any]:
        """`health` as of the last check. It leaves the map alone, so any thread may ask."""
        return self._monitor.report(self.drops)

    def _question(self, classes: Iterable[str], radius: float) -> RiskQuestion:
        given = [classes] if isinstance(classes, str) else list(classes)
        names = [spelt_as(name, self.classes) for name in given]
        if not self.classes:
            raise HybridBeliefError("no classes are known yet")
        if not names or not 0 < radius < math.inf:
            raise HybridBeliefError("give at least one class, and a radius above zero")
        return RiskQuestion(
            names,
            radius,
            self.config,
            self._router,
            self._monitor,
            self._external,
            self._correction,
            self._recent_sightings,
            self._ahead,
        )

    def _restart(self) -> None:
        """Time has restarted. In `mapping`, saves the map in any `map.folder` and forgets it."""
        if self.config.mode == "localization":
            self._start(self._map)
            self._external.start(is_loaded=True)
            return
        if self.config.map_folder and self._map.objects.ids:
            file = Path(self.config.map_folder).expanduser() / f"erased_{self._map.stamp:.0f}.npz"
            try:
                self.save(file)
            except HybridBeliefError as error:
                self.drops.add("map could not be saved before a restart, and is kept", str(error))
                self._reload(self.classes)
                return
            self.drops.stand("restart", f"the map from before the restart is in {file}")
        self.reset()

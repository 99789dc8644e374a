"""The estimator."""

import math
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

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
from .health.monitor import LOCALISER, LOST, Doubt, Monitor
from .maps import queries
from .maps.changes import ChangeDetector
from .maps.external import ExternalLocaliser, moved
from .maps.grid import Grid
from .maps.hybrid_map import HybridMap
from .maps.map_file import SavedMap, read_map, write_map
from .maps.next_view import next_views
from .maps.persistence import freeze, loading, thaw, with_beliefs
from .maps.recent_sightings import RecentSightings
from .maps.regions import Disc, Region
from .maps.routing import FrameRouter
from .semantics.choose import choose_model
from .semantics.view_model import SemanticModel

_QUICK_POSES = 500
_SURROUNDINGS = 10.0  # Metres.
_LOST = "the robot is lost: it has not found itself in the map"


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
        self._change_detector: ChangeDetector | None
        # The file that the map was loaded from, or else something that stands for this map alone.
        self._source: object
        self._given_classes, self._monitor = classes, Monitor(config)
        self._external = ExternalLocaliser(config)
        self._start(HybridMap(config, chosen, PriorFile.load(config.prior), classes))
        # The input that no update has had: its newest stamp, and some of its frames.
        self._ahead: Callable[[], tuple[float, list[Frame]]] = lambda: (-math.inf, [])

    @property
    def _map(self) -> HybridMap:
        return self._router.world

    @property
    def _reach(self) -> float:
        return min(self.config.range_max, _SURROUNDINGS)

    @property
    def classes(self) -> tuple[str, ...]:
        """In the order of every array of class probabilities. Empty until some are named."""
        return self._map.classes

    def update(self, frame: Frame) -> Belief:
        """Takes one frame. Sightings that cannot be used are counted in `drops`."""
        checks.check_frame(frame)
        frame = with_used_ranges(within_limit(frame, self.drops), self.config)
        if frame.restart:
            self._restart()
        if self._router.is_repeat(frame, self._correction.loaded_odometry):
            self.drops.add("frame is already in the loaded map", f"at {frame.stamp:.3f}")
            return self.belief()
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
        self._monitor.parking.note(corrected, used, self._router.live.geometry)
        self._monitor.note(frame, self._map, self._correction, self.drops)
        self.drops.stand(LOST, _LOST if self._router.location.lost else "")
        return self._chosen()

    def settle(self) -> Belief:
        """Finishes a large correction now, and not over the next updates. It may take seconds.

        Behind a tracker, it also reviews the newest tracks, and joins those that probably belong.
        """
        self._router.settle()
        return self._chosen()

    def belief(self) -> Belief:
        """The retained hypotheses, and bounds on the probability of all others."""
        return self._map.hypotheses.belief(self._map.stamp, self._map.semantics.effective_samples())

    def objects(self) -> list[ObjectBelief]:
        """The objects on the map, in order of first sighting."""
        return queries.object_beliefs(self._map)

    def associations(self, *, everything: bool = False) -> Associations:
        """Which object each live or open track is. `everything` gives all the tracks so far."""
        return self._map.association.beliefs(everything)

    def changes(self) -> list[Change]:
        """What has appeared, gone or moved since the map was loaded."""
        return self._change_detector.changes(self._map) if self._change_detector else []

    def location(self) -> Location:
        """Whether the robot knows where it is in the map, and its rival poses if not."""
        return self._router.location

    def relocate(self, pose: Pose) -> None:
        """Says roughly where in the map the robot is, as of the next frame."""
        self._router.relocate(checks.finite_vector(pose, 3, "the pose"))

    def robot(self) -> RobotBelief:
        """The robot at the newest frame."""
        return self._placed().robot()

    def noise(self) -> dict[str, Any]:
        """What `noise.learn` has found, by name. Empty if it is off."""
        geometry = self._map.geometry
        found = geometry.noise.describe() | geometry.calibration.describe()
        return found if self.config.noise_learn else {}

    def health(self) -> dict[str, Any]:
        """`{"ok": bool, "findings": [{"code": ..., "message": ...}]}`, as in `health.json`.

        `ok` is false if the map should not be trusted. docs/health.md lists the findings.
        """
        self._monitor.look(self._map, self._correction, self.drops, is_asked=True)
        return self._monitor.report(self.drops)

    def map_T_odom(self) -> Floats:
        """The correction that takes an odometry pose to the map: x, y and yaw."""
        return se2.compose(
            self._placed().map_T_odom(), self._correction.odometer.corrected_T_given()
        )

    def trajectory(self, *, quick: bool = False) -> Floats:
        """The path `[reading, (stamp, x, y, yaw)]`, from a solve of the whole graph.

        `quick` gives a few hundred poses of the running estimate, for display.
        """
        return self._router.path(smooth=not quick, most=_QUICK_POSES if quick else None)

    def probability_near(
        self, classes: Iterable[str], radius: float, point: Sequence[float] | None = None
    ) -> Interval:
        """That any object of these classes is within `radius` of a point or the robot.

        Recent sightings that the map does not explain count in the upper bound. It refuses while
        a sensor is silent or frozen, and is wider while `health` has positions in doubt.
        """
        names = self._check_question(classes, radius)
        if point is None:
            centre = se2.transform(self.robot().pose, self._correction.ahead)
        else:
            centre = checks.finite_vector(point, 2, "the point")
        doubt, answers = self._doubt(of_robot=point is None), []
        for scale in {1.0, doubt.scale}:
            disc = Disc(centre, radius + doubt.margin, from_robot=point is None)
            regions = self._placed().regions(disc, scale)
            parts = [queries.probability_near(w, names, r) for w, r in regions]
            upper = sum(each.upper for each in parts)
            upper += self._unexplained_risk(names, regions, point is None, doubt)
            answers.append((0.0 if doubt.margin else max(each.lower for each in parts), upper))
        lowers, uppers = zip(*answers, strict=True)
        return Interval(min(lowers), min(float(max(uppers)), 1.0))

    def risk_grid(self, classes: Iterable[str], radius: float, resolution: float = 0.1) -> RiskGrid:
        """Upper bounds on `probability_near` over a grid that takes in the map and the robot.

        Where the map is too large for one grid, it is a square about the robot.
        """
        return self._risk_grid(classes, radius, resolution, tile=1)

    def next_views(self, object_id: str | None = None, distance: float = 2.0) -> list[NextView]:
        """Poses round an object, the most telling first. By default it is the least sure one."""
        if not self.classes or not 0 < distance < math.inf:
            raise HybridBeliefError("give a distance above zero, once some classes are known")
        return next_views(self._map, object_id, distance)

    def edit_hypotheses(
        self, add: Sequence[Assignment] = (), remove: Sequence[Assignment] = (), clear: bool = False
    ) -> Belief:
        """Changes the retained set. Each hypothesis is `{object id: class}`, and may be partial."""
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
        """Writes the map. An earlier file of that name is replaced only by a whole one."""
        write_map(Path(path), with_beliefs(self._frozen(), self._map))

    def load(self, path: str | PathLike[str], pose: Pose | None = None) -> None:
        """Replaces the map, unless the file is refused. `pose` is where in it the robot now is."""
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
        """Forgets the map."""
        self._start(self._map.emptied())
        self._external.start(is_loaded=False)

    def _start(self, world: HybridMap) -> None:
        """Nothing of an earlier map is left to answer."""
        self._monitor.withdraw(self.drops)
        for subject in LOST, LOCALISER, "ids", "noise":
            self.drops.stand(subject, "")
        self._router, self._correction = FrameRouter(world), Correction(self.config)
        self._recent_sightings, self._monitor = RecentSightings(self.config), Monitor(self.config)
        self._change_detector, self._may_gain_classes, self._source = None, False, object()

    def _frozen(self) -> SavedMap:
        saved = freeze(self._map)
        saved.arrays.update(self._correction.export())
        return saved

    def _restore(self, saved: SavedMap, classes: Sequence[str]) -> None:
        self._start(thaw(saved, self._map, classes))
        self._correction.restore(saved.arrays)

    def _reload(self, classes: Sequence[str], new_T_old: Floats | None = None) -> None:
        """The same map, as if it had been saved and loaded. It may get another frame."""
        kept, saved = (self._source, self._change_detector), self._frozen()
        self._restore(saved if new_T_old is None else moved(saved, new_T_old), classes)
        self._source, self._change_detector = kept

    def _follow_external_localiser(self, frame: Frame) -> None:
        """If the other localiser has only now found its own frame, the map moves with the robot."""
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

    def _risk_grid(
        self, classes: Iterable[str], radius: float, resolution: float, tile: int
    ) -> RiskGrid:
        """The grid grows by `tile` rows or columns at a time."""
        names = self._check_question(classes, radius)
        if not 0 < resolution < math.inf:
            raise HybridBeliefError("give a resolution above zero")
        doubt = self._doubt(of_robot=False)
        radius += doubt.margin
        # What passes by is seen from the robot, so the grid reaches as far as a sighting may.
        robot, reach = self.robot().pose[:2], self._reach
        placed = self._map.posteriors.positions()
        points = np.vstack([robot - reach, robot + reach, placed[np.isfinite(placed[:, 0])]])
        if Grid.holds(points, radius, resolution, tile):  # Reported poses may lie elsewhere.
            points = np.vstack([points[:2], *(each.pose[:2] for each in self.objects())])
        if Grid.holds(points, radius, resolution, tile):
            grid = Grid.around(points, radius, resolution, tile)
        else:
            grid = Grid.window(robot, reach, radius, resolution, tile)
        upper = np.zeros(())
        for scale in {1.0, doubt.scale}:
            regions = self._placed().regions(grid, scale)
            mapped = sum(queries.union_bound(w, names, r) for w, r in regions)
            upper = np.maximum(upper, mapped + self._unexplained_risk(names, regions, False, doubt))
        origin = float(grid.xs[0] - resolution / 2), float(grid.ys[0] - resolution / 2)
        return RiskGrid(origin, resolution, np.minimum(upper, 1.0))

    def _chosen(self) -> Belief:
        if self._policy is not None and self.classes:
            self._policy.apply(self._map.hypotheses)
        return self.belief()

    def _placed(self) -> FrameRouter:
        if self._router.location.lost:
            raise HybridBeliefError(_LOST)
        return self._router

    def _doubt(self, of_robot: bool) -> Doubt:
        """A question that is not about the robot is asked in the frame of any other localiser."""
        if (doubt := self._monitor.doubt(self._map)).refusal:
            raise HybridBeliefError(doubt.refusal)
        misplaced = 0.0 if of_robot else self._external.margin(self._reach)
        return doubt._replace(margin=doubt.margin + misplaced)

    def _check_question(self, classes: Iterable[str], radius: float) -> list[str]:
        given = [classes] if isinstance(classes, str) else list(classes)
        names = [spelt_as(name, self.classes) for name in given]
        if not self.classes:
            raise HybridBeliefError("no classes are known yet")
        if not names or not 0 < radius < math.inf:
            raise HybridBeliefError("give at least one class, and a radius above zero")
        return names

    def _unexplained_risk(
        self,
        classes: list[str],
        regions: list[tuple[HybridMap, Region]],
        of_robot: bool,
        doubt: Doubt,
    ) -> Any:
        """The last of the maps is the one that has the newest sightings."""
        stamp, unused = self._ahead()
        world, region = regions[-1]
        unused = [with_spelling(each, self.classes) for each in unused]
        unused = [self._correction.preview(each, self._router.calibration) for each in unused]
        recent = self._recent_sightings.with_unused(unused, of_robot)
        recent.check_sensors_alive(stamp)
        return recent.unexplained(world, classes, region, trusts_map=not doubt.margin)

    def _restart(self) -> None:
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

"""The answers to the safety questions: `probability_near` and `risk_grid`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .core import se2
from .core.config import Config
from .core.errors import HybridBeliefError
from .core.inputs import Frame
from .core.outputs import Interval, RiskGrid
from .correction.stage import Correction
from .frontend import checks
from .frontend.admission import with_spelling
from .health.monitor import Monitor, QueryLimits
from .maps import queries
from .maps.external import ExternalLocaliser
from .maps.grid import Grid
from .maps.hybrid_map import HybridMap
from .maps.recent_sightings import RecentSightings
from .maps.regions import Disc, Region
from .maps.routing import FrameRouter

# Metres about the robot that a risk grid covers at least, unless `range.max` is less.
_SURROUNDINGS = 10.0


@dataclass(frozen=True, eq=False)
class RiskQuestion:
    """Whether any object of these `classes` is within `radius` metres of a place.

    An answer draws on the map, on the recent sightings that the map does not explain, and on the
    health findings. The other fields are those parts of the estimator, as they are now.
    """

    classes: list[str]
    radius: float
    config: Config
    router: FrameRouter
    monitor: Monitor
    external: ExternalLocaliser
    correction: Correction
    recent_sightings: RecentSightings
    ahead: Callable[[], tuple[float, list[Frame]]]
    """Gives the input that no update has had yet: its newest stamp, and some frames."""

    def near(self, point: Sequence[float] | None) -> Interval:
        """The bounds about a point in the map frame, or else about the robot."""
        if point is None:
            centre = se2.transform(self.router.placed().robot().pose, self.correction.ahead)
        else:
            centre = checks.finite_vector(point, 2, "the point")
        doubt, answers = self._doubt(of_robot=point is None), []
        for scale in {1.0, doubt.scale}:
            disc = Disc(centre, self.radius + doubt.margin, from_robot=point is None)
            regions = self.router.placed().regions(disc, scale)
            parts = [queries.probability_near(w, self.classes, r) for w, r in regions]
            upper = sum(each.upper for each in parts)
            upper += self._unexplained(regions, point is None, doubt)
            answers.append((0.0 if doubt.margin else max(each.lower for each in parts), upper))
        lowers, uppers = zip(*answers, strict=True)
        return Interval(min(lowers), min(float(max(uppers)), 1.0))

    def grid(self, resolution: float, is_live: bool = False) -> RiskGrid:
        """The upper bound about each cell of a grid. `Grid` says what a live one is."""
        if not 0 < resolution < math.inf:
            raise HybridBeliefError("give a resolution above zero")
        doubt = self._doubt(of_robot=False)
        grid = self._cells(self.radius + doubt.margin, resolution, is_live)
        upper = np.zeros(())
        for scale in {1.0, doubt.scale}:
            regions = self.router.placed().regions(grid, scale)
            mapped = sum(queries.union_bound(w, self.classes, r) for w, r in regions)
            upper = np.maximum(upper, mapped + self._unexplained(regions, False, doubt))
        origin = float(grid.xs[0] - resolution / 2), float(grid.ys[0] - resolution / 2)
        return RiskGrid(origin, resolution, np.minimum(upper, 1.0))

    @property
    def _reach(self) -> float:
        return min(self.config.range_max, _SURROUNDINGS)

    def _cells(self, radius: float, resolution: float, is_live: bool) -> Grid:
        """A grid over the whole map or, if that is too large, over the robot's part of it."""
        world, shape = self.router.world, (radius, resolution, is_live)
        # What passes by is seen from the robot, so the grid reaches as far as a sighting may.
        robot, reach = self.router.placed().robot().pose[:2], self._reach
        placed = world.posteriors.positions()
        points = np.vstack([robot - reach, robot + reach, placed[np.isfinite(placed[:, 0])]])
        if Grid.holds(points, *shape):  # Reported poses may lie elsewhere.
            points = np.vstack([points[:2], *(o.pose[:2] for o in queries.object_beliefs(world))])
        if Grid.holds(points, *shape):
            return Grid.around(points, *shape)
        return Grid.window(robot, reach, *shape)

    def _doubt(self, of_robot: bool) -> QueryLimits:
        """How far the health findings must widen the answer. Raises if they forbid one.

        A question that is not about the robot is posed in the frame of any external localiser, so
        the disagreement with that localiser widens it too.
        """
        if (doubt := self.monitor.doubt(self.router.world)).refusal:
            raise HybridBeliefError(doubt.refusal)
        if not of_robot and self.config.localiser_external and self.external.map_T_odom is None:
            raise HybridBeliefError(self.external.warning)
        misplaced = 0.0 if of_robot else self.external.margin(self._reach)
        return doubt._replace(margin=doubt.margin + misplaced)

    def _unexplained(
        self, regions: list[tuple[HybridMap, Region]], of_robot: bool, doubt: QueryLimits
    ) -> Any:
        """The risk from recent sightings that no map explains. Raises if a sensor is silent.

        The last of the `regions` belongs to the map that has the newest sightings.
        """
        stamp, unused = self.ahead()
        world, region = regions[-1]
        unused = [with_spelling(each, self.router.world.classes) for each in unused]
        unused = [self.correction.preview(each, self.router.calibration) for each in unused]
        recent = self.recent_sightings.with_unused(unused, of_robot)
        recent.check_sensors_alive(stamp)
        return recent.unexplained(world, self.classes, region, trusts_map=not doubt.margin)

"""What a viewer is shown at one moment. The markers and the panel are both drawn from it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.outputs import Associations, Belief, Hypothesis, Location, ObjectBelief, RobotBelief
from ..messages import style
from .rviz import PIXELS

MOST_NAMED = 24
"""How many objects get a label. More could not be read at a glance."""
MOST_DETAILED = 200
_MOST_HYPOTHESES = 4
_ARROW = np.array([[0, 0], [1, 0], [1, 0], [0.7, 0.2], [1, 0], [0.7, -0.2]])
_HEADING_PIXELS = 28
_LARGEST_OFFSET = 0.6  # Of the radius: how far from the centre of the view the robot may be.


class Status(NamedTuple):
    """Whether the map can be trusted, and what is amiss, with the worst first."""

    is_ok: bool = True
    warnings: tuple[str, ...] = ()

    @staticmethod
    def of(health: Mapping[str, Any], more: Iterable[str] = ()) -> "Status":
        """From what `Slam.health` gives, and any further warnings."""
        spoiling = [each["message"] for each in health["findings"] if each["spoils_map"]]
        return Status(health["ok"], tuple(dict.fromkeys([*spoiling, *more])))


class ClassColours:
    """Gives the classes in view a colour each, which a class keeps for as long as it is needed.

    A detector may have more classes than the eye can tell colours, but a scene has few of them.
    """

    def __init__(self) -> None:
        self._given: dict[str, str] = {}  # The class that was longest out of view comes first.

    def assign(self, classes: Sequence[str], in_view: Iterable[str]) -> dict[str, str]:
        if len(classes) <= len(style.PALETTE):
            return dict(zip(classes, style.PALETTE, strict=False))
        wanted = list(dict.fromkeys(in_view))[: len(style.PALETTE)]
        for name in filter(self._given.__contains__, wanted):
            self._given[name] = self._given.pop(name)
        for name in wanted:
            if name not in self._given:
                free = [each for each in style.PALETTE if each not in self._given.values()]
                self._given[name] = free[0] if free else self._given.pop(next(iter(self._given)))
        return dict(self._given)


@dataclass(frozen=True, eq=False)
class View:
    """The estimator's outputs, and which of them are near enough to be spelt out."""

    config: Config
    classes: Sequence[str]
    belief: Belief
    objects: Sequence[ObjectBelief]
    associations: Associations
    location: Location
    robot: RobotBelief | None
    """None while it is lost, and before the first frame."""
    path: Floats
    status: Status
    next_view: Floats | None
    palette: ClassColours

    @property
    def pixel(self) -> float:
        """The side of a screen pixel, in metres.

        Markers are sized in pixels, so that they suit a desk and a street alike.
        """
        return 2 * self.config.view_radius / PIXELS

    @cached_property
    def centre(self) -> Floats:
        """The point that the view follows. It lies between the robot and the objects near it."""
        points = positions([each for each in self.objects if each.existence >= style.REAL])
        radius = self.config.view_radius
        if self.robot is None:
            rivals = [pose[:2] for pose, _ in self.location.rivals]
            return rivals[0] if rivals else np.median(points, 0) if len(points) else np.zeros(2)
        here = self.robot.pose[:2]
        if not self.config.view_frame:  # Then rviz2 can follow only the robot itself.
            return here
        # The weights fall off smoothly, so that the view does not jump as objects come and go.
        weights = np.exp(-((points - here) ** 2).sum(axis=1) / radius**2)
        offset = weights @ (points - here) / (weights.sum() + 1)
        return here + offset / max(float(np.hypot(*offset)) / (_LARGEST_OFFSET * radius), 1.0)

    @cached_property
    def named(self) -> list[ObjectBelief]:
        """The objects that get a label: the nearest that are real, or whose class is disputed."""
        disputed = {self.belief.objects[n] for n in self.disputed}
        worthy = [o for o in self.detailed if o.existence >= style.REAL or o.object_id in disputed]
        return self._nearest(worthy, MOST_NAMED)

    @cached_property
    def detailed(self) -> list[ObjectBelief]:
        """The objects that are drawn as more than dots."""
        return self._nearest(self.objects, MOST_DETAILED)

    def _nearest(self, objects: Sequence[ObjectBelief], count: int) -> list[ObjectBelief]:
        """The `count` objects nearest to the robot, in the map's order."""
        here = self.centre if self.robot is None else self.robot.pose[:2]
        order = np.hypot(*(positions(objects) - here).T).argsort(kind="stable")
        return [objects[n] for n in np.sort(order[:count])]

    @cached_property
    def colours(self) -> dict[str, str]:
        """The colour of each class. The objects' likeliest classes have the first choice."""
        ranked = [self.likeliest(each) for each in self.named]
        in_view = [name for n in (0, 1) for each in ranked for name, _ in each[n : n + 1]]
        return self.palette.assign(self.classes, in_view)

    @property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        return self.belief.hypotheses[:_MOST_HYPOTHESES]

    @cached_property
    def disputed(self) -> list[int]:
        """The places in `belief.objects` at which the hypotheses that are shown differ."""
        columns = zip(*(each.classes for each in self.hypotheses), strict=True)
        return [n for n, column in enumerate(columns) if len(set(column)) > 1]

    def likeliest(self, belief: ObjectBelief) -> list[tuple[str, float]]:
        """The object's likeliest class, and its runner-up."""
        return [(self.classes[c], p) for c, p in style.likeliest(belief, 2)]

    def colour_of(self, belief: ObjectBelief) -> str:
        if not belief.probability_upper.size:
            return style.NEUTRAL
        return self.colours.get(self.classes[int(belief.probability_upper.argmax())], style.NEUTRAL)

    def arrow(self, belief: ObjectBelief) -> Floats:
        """The ends of its lines. It shows where a mover will be in a second, or else its front."""
        if speed := math.hypot(*belief.velocity):
            course = math.atan2(belief.velocity[1], belief.velocity[0])
            return se2.transform([*belief.pose[:2], course], _ARROW * speed)
        if style.has_heading(belief):
            return se2.transform(belief.pose, _ARROW * _HEADING_PIXELS * self.pixel)
        return np.empty((0, 2))

    def shares(self, belief: ObjectBelief) -> list[tuple[float, str]]:
        """The parts of the object's probability bar, with their colours."""
        return [(p, self.colours.get(name, style.NEUTRAL)) for name, p in self.likeliest(belief)]

    @property
    def headline(self) -> tuple[str, str]:
        """The state of the robot in a few words, and their colour."""
        if self.location.lost:
            return "LOST", style.ALARM
        if not self.status.is_ok:
            return "DO NOT TRUST THE MAP", style.ALARM
        if self.status.warnings:
            return "Warning", style.CAUTION
        return ("Waiting for input", style.NEUTRAL) if self.robot is None else ("Healthy", style.OK)

    @property
    def covers_all(self) -> bool:
        return len(self.belief.objects) >= len(self.objects)

    @property
    def bound(self) -> tuple[str, str]:
        """The bound on the pruned mass in words, and the objects that it is over."""
        covered, scope = len(self.belief.objects), self.config.hypotheses_scope
        if not covered or not self.classes:
            return "no hypotheses", f"within {scope:g} m" if scope and self.objects else "yet"
        words = f"pruned mass at most {style.percent_above(self.belief.pruned_mass_upper)}"
        if self.covers_all:
            return words, f"over all {covered} objects" if covered > 1 else "over the one object"
        return words, f"over the {covered} ringed of {len(self.objects)} objects"


def positions(objects: Sequence[ObjectBelief]) -> Floats:
    return np.reshape([each.pose[:2] for each in objects], (-1, 2))


def remarks(belief: ObjectBelief) -> list[str]:
    """What else there is to say of an object, in words that cannot be taken for a class's."""
    doubt = [f"ghost? {style.percent(1 - belief.existence)}"] * (belief.existence < 0.8)
    return ["moving"] * (belief.moving > 0.5) + doubt


def shortened(name: str, most: int) -> str:
    """One line of a user's id or class. Long ids differ at their ends, so the middle goes."""
    name = "".join(c if c.isprintable() else "?" for c in name)
    return name if len(name) <= most else f"{name[: most // 2 - 1]}..{name[1 - most // 2 :]}"

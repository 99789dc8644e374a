"""A map from a table of surveyed objects."""

import math
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..core import limits
from ..core.arrays import Floats, fill_nan, median, row_keys
from ..core.errors import HybridBeliefError
from ..core.spelling import spelt_as, united
from ..files.csv_file import read_table
from ..geometry import fixes, keyframes, landmark
from ..maps.map_file import SavedMap, write_map
from ..semantics import view_rows

_DEFAULT_SIGMA = 0.05  # Metres, where the survey states none.
_LEAST_SIGMA = (
    1e-3  # Metres. A stiffer prior would gain nothing, and make the graph ill-conditioned.
)
_WRONG_CLASS = 1e-3  # The odds that the surveyor has named the wrong class.
# If neighbours are usually closer than this many metres, x and y must be in degrees.
_CLOSEST = 0.02
_DEFAULT_ID_PREFIX = "survey_"  # An object with no id gets this and the number of its row.


@dataclass(frozen=True, eq=False)
class Survey:
    """The objects of a survey file, in metres. A height that is not known is NaN."""

    ids: list[str]
    labels: list[str]
    points: Floats
    heights: Floats
    sigmas: Floats
    unread: list[str]
    """The file's other columns."""


def is_given(object_id: str) -> bool:
    """Whether the id is the user's. One that an import has made up tells nothing of its object."""
    return not re.fullmatch(rf"{_DEFAULT_ID_PREFIX}\d+(#\d+)*", object_id)


def import_survey(path: str | PathLike[str], out: str | PathLike[str]) -> int:
    """Makes a saved map at `out` from the CSV file at `path`, and returns the number of objects.

    The columns are `x`, `y` and `class`, and optionally `object_id`, `z` and `sigma`. Other columns
    are ignored. Lengths are in metres, and may be UTM coordinates. The map's frame is the survey's
    own. `z` is the height of an object's centre. `sigma` is the standard deviation of its position,
    0.05 m by default, and stays on it as a prior that no sighting can overrule. A robot that loads
    the map is lost until it finds itself, or is given a pose.

    Raises `HybridBeliefError` if the file cannot be read, lacks a required column, or has no
    objects or too many; if any row cannot be used or repeats another; if x and y look like degrees;
    or if `out` cannot be written or is the survey itself.
    """
    return len(convert_survey(Path(path), Path(out)).ids)


def convert_survey(path: Path, out: Path) -> Survey:
    survey = read_survey(path)
    if out.exists() and out.samefile(path):
        raise HybridBeliefError(f"{out} is the survey itself; give another file to write")
    write_map(out, as_map(survey))
    return survey


def read_survey(path: Path) -> Survey:
    """Reads a survey. An unusable row raises, as nobody would notice a skipped object."""
    table = read_table(
        path, ["x", "y", "class"], ["object_id", "z", "sigma"], ["class", "object_id"]
    )
    for cause, row in table.left_out[:1]:
        raise HybridBeliefError(f"{path}, row {row}: {cause}")
    if not 0 < (count := len(table.rows)) <= limits.OBJECTS:
        raise HybridBeliefError(f"{path}: {count} objects; there must be 1 to {limits.OBJECTS}")

    def refuse(is_wrong: ArrayLike, cause: str) -> None:
        for index in np.flatnonzero(is_wrong)[:1]:
            raise HybridBeliefError(f"{table.where(index)}: {cause}")

    points, heights = table.columns(["x", "y"]).whole(), table.column("z")
    sigmas, most = fill_nan(table.column("sigma"), _DEFAULT_SIGMA), limits.COORDINATE
    refuse(~(np.abs(points) <= most).all(axis=1), f"x and y must be numbers within {most:g} m")
    refuse(np.abs(heights) > most, f"z must be within {most:g} m")
    refuse(~((sigmas >= 0) & (sigmas <= limits.RANGE)), f"sigma must be 0 to {limits.RANGE:g} m")
    if count > 1 and (np.abs(points) <= 180).all():
        gaps = KDTree(points).query(points, 2)[0][:, 1]
        if 0 < median(gaps) < _CLOSEST:
            raise HybridBeliefError(
                f"{path}: x and y look like degrees; give metres, such as UTM's"
            )

    labels, classes = table.texts["class"], tuple[str, ...]()
    refuse([not each for each in labels], "class is empty")
    for name in dict.fromkeys(labels):
        classes = united(classes, [name])
        if len(classes) > limits.CLASSES:
            raise HybridBeliefError(f"{path}: there are more than {limits.CLASSES} classes")
    given = table.texts.get("object_id", [""] * count)
    refuse(
        [max(len(a), len(b)) > limits.NAME for a, b in zip(given, labels, strict=True)],
        f"a name is longer than {limits.NAME} characters",
    )
    ids, first = (
        [name or f"{_DEFAULT_ID_PREFIX}{n + 1}" for n, name in enumerate(given)],
        dict[str, int](),
    )
    refuse([first.setdefault(name, n) != n for n, name in enumerate(ids)], "object_id is repeated")
    labels = [spelt_as(each, classes) for each in labels]
    places = zip(labels, row_keys(np.column_stack([points, heights])), strict=True)
    taken = dict[tuple[str, bytes], int]()
    refuse(
        [taken.setdefault(each, n) != n for n, each in enumerate(places)],
        "an earlier row has the same class and place; has the spreadsheet rounded x and y?",
    )
    return Survey(ids, labels, points, heights, sigmas.clip(_LEAST_SIGMA), table.unread)


def as_map(survey: Survey) -> SavedMap:
    """The survey as a saved map.

    Each object gets one sighting from a station of its own, and a stated class likelihood in place
    of classifier outputs.
    """
    classes, count = list(dict.fromkeys(survey.labels)), len(survey.ids)
    numbers = np.arange(count)
    stations = np.column_stack([survey.points - [keyframes.STATION_RANGE, 0.0], np.zeros(count)])
    poses = np.vstack([stations[0], stations])  # Every map begins with a keyframe of a path.
    rows = np.zeros((1 + count, keyframes.COLUMNS))
    rows[:, keyframes.PARENT], rows[0, keyframes.ON_CHAIN] = -1, True
    rows[:, keyframes.ODOM_T_SENSOR] = rows[:, keyframes.STEP] = poses
    rows[:, keyframes.SIGMAS] = np.r_[_LEAST_SIGMA, survey.sigmas][:, None]

    sightings = np.tile(landmark.BLANK, (count, 1))
    sightings[:, landmark.KEYFRAME] = 1 + numbers
    sightings[:, [landmark.BEARING, landmark.RANGE]] = 0.0, keyframes.STATION_RANGE
    sightings[:, landmark.ELEVATION] = 0 * survey.heights
    sightings[:, landmark.HEIGHT] = fill_nan(survey.heights, 0.0)
    landmarks = np.zeros((count, landmark.VOTE + 1))
    landmarks[:, landmark.POINT] = survey.points
    landmarks[:, landmark.RAY] = np.column_stack([sightings[:, : landmark.YAW], survey.sigmas])

    stated = np.full((count, len(classes)), math.log(_WRONG_CLASS / max(len(classes) - 1, 1)))
    stated[numbers, list(map(classes.index, survey.labels))] = 0.0
    shares = np.exp(stated) / np.exp(stated).sum(axis=1, keepdims=True)
    zeros, ones = np.zeros(count), np.ones(count)
    arrays = {
        "keyframes": rows,
        "poses": poses,
        "latest": np.r_[0.0, 0.0, poses[0]],
        "landmarks": landmarks,
        "sightings": np.column_stack([numbers, sightings]),
        "stated": np.column_stack([numbers, stated]),
        "beliefs": np.column_stack(
            [numbers, survey.points, zeros, shares, survey.heights, ones, zeros]
        ),
        "views": np.zeros((0, 1 + view_rows.COLUMNS + len(classes))),
        "odometry": np.zeros((0, 5)),
        "knots": np.zeros((0, 5)),
        "fixes": np.zeros((0, fixes.COLUMNS)),
        "noise": np.zeros((0, 10)),
        "scope": np.zeros(0),
        "retained": np.zeros((0, 0)),
    }
    return SavedMap(survey.ids, classes, "scores", arrays, can_resume=False)

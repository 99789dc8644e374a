"""Short stretches of the path with the objects seen along them, which noise is estimated from.

Each is a small SLAM problem of its own, linearised about the map. Its objects are left free, so
nothing depends on which visits data association has joined, or on any loop closure.
"""

from dataclasses import dataclass

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices, Mask
from ..core.calibration import Variable
from .dead_reckoning import DeadReckoning
from .keyframes import BASE_T_SENSOR, ODOMETER, STAMP, Keyframes
from .landmark import BEARING, BOX, KEYFRAME, RANGE, SOURCE

MOST_STRETCHES = 100
_FEWEST_STRETCHES = 10
# Keyframes in a stretch. By bearing alone, two of them are used up in placing an object.
_VIEWS = 5
# Series of bearings or ranges in a stretch: four objects with a range, or eight without.
_SERIES = 8
_LONGEST = 128  # Sightings of one object that a stretch may span.


@dataclass(frozen=True, eq=False)
class Stretches:
    """A sample of stretches, as arrays `[stretch, object, axis, view, ...]`.

    An array lacks the dimensions that do not apply to it. A *view* is one of the stretch's
    keyframes. The axes are bearing and range, or bearing alone if no range is measured.
    """

    used: Mask
    """False for the entries that only pad the arrays. Their residuals and Jacobians are zero."""
    residual: Floats
    """The sightings less what odometry predicts for them."""
    by_pose: Floats
    """The Jacobian by the view's pose, in the sensor's own axes."""
    by_point: Floats
    """The Jacobian by the object's position."""
    factors: Floats
    """The factor on each entry's sigma, as its sensor gave it."""
    distances: Floats
    """`[stretch, object, view]`"""
    sighting: Indices
    """`[stretch, object, view]`. The sightings of one visit are numbered in a row."""
    sizes: Floats
    """`[stretch, object]`: the longest side of its boxes in metres, or zero if they have no range.
    """
    first_T_view: Floats
    """`[stretch, view]`, by odometry."""
    drift: Floats
    """`[stretch, (x, y, yaw), view, view, 3, 3]`: the covariance between two views' poses, per unit
    of odometry variance along x, y or yaw.
    """
    seconds: Floats
    """`[stretch, view]`, since the first view."""
    visit: float
    """How many sightings a visit usually has, as far as a stretch can show."""
    spans: Floats
    """`[stretch, (first, last)]`, on the odometer."""
    period: float
    """Seconds between two readings of the odometry."""
    variables: list[Variable]
    by_correction: Floats
    """`[stretch, view, (x, y, yaw), variable]`: the Jacobian of `first_T_view`."""

    @property
    def has_range(self) -> bool:
        return self.used.shape[2] == 2

    @property
    def reuse(self) -> float:
        """In how many stretches a sighting appears, on average."""
        sightings = self.sighting[self.used[:, :, 0]]
        return len(sightings) / len(np.unique(sightings))


def stretches_of(
    chain: Keyframes,
    reckoning: DeadReckoning,
    rows: Floats,
    poses: Floats,
    points: Floats,
    factors: Floats,
    rng: np.random.Generator,
) -> Stretches | None:
    """A random sample of stretches, or None if there are too few.

    The sightings' `rows` are grouped by visit, and their `SOURCE` column numbers the visits. For
    each row, `poses` and `points` have the map's estimates, and `factors` the factors on its
    sigmas.
    """
    axes = 2 if np.isfinite(rows[:, RANGE]).any() else 1
    chosen = _choose(chain, rows, _SERIES // axes, rng)
    if len(chosen) < _FEWEST_STRETCHES:
        return None
    # The first object is the one that the views were chosen for, so it is in all of them.
    is_seen, views = chosen >= 0, np.maximum.accumulate(chosen[:, 0], axis=1)
    chosen = np.where(is_seen, chosen, views[:, None])
    keyframes = rows[views, KEYFRAME].astype(int)
    measured, poses = rows[chosen][..., [BEARING, RANGE]], poses[views]
    is_ranged = is_seen & np.isfinite(measured[..., 1])

    # An object that has ranges is taken where these put it, as the map may have joined it wrongly.
    spots = se2.transform(poses[:, None], se2.polar(measured[..., 1], measured[..., 0]))
    counts = is_ranged.sum(axis=2)[..., None]
    means = np.where(is_ranged[..., None], spots, 0.0).sum(axis=2) / np.maximum(counts, 1)
    points = np.where(counts, means, points[(chosen * is_seen).max(axis=2)])
    x, y = np.moveaxis(se2.transform(se2.inverse(poses)[:, None], points[:, :, None]), -1, 0)
    distances, bearings = np.maximum(np.hypot(x, y), 1e-3), np.arctan2(y, x)

    used = np.stack([is_seen, is_ranged], axis=2)[:, :, :axes]

    def by_axis(on_bearing: Floats, on_range: Floats) -> Floats:
        both = np.stack([on_bearing, on_range], axis=2)[:, :, :axes]
        return np.where(used.reshape(used.shape + (1,) * (both.ndim - 4)), both, 0.0)

    def by_offset(angles: Floats) -> Floats:
        return by_axis(se2.polar(1 / distances, angles + np.pi / 2), se2.polar(1.0, angles))

    by_yaw = by_axis(-np.ones_like(x), np.zeros_like(x))
    by_pose = np.concatenate([-by_offset(bearings), by_yaw[..., None]], axis=-1)
    odometry = reckoning.poses[keyframes]
    first_T_view = se2.between(odometry[:, :1], odometry)
    corrections = -se2.between(poses, se2.compose(poses[:, :1], first_T_view))
    residual = by_axis(se2.wrap(measured[..., 0] - bearings), measured[..., 1] - distances)
    stamps, visits = chain.rows.array[keyframes, STAMP], rows[:, SOURCE].astype(int)
    return Stretches(
        used,
        residual + np.einsum("soavi,svi->soav", by_pose, corrections),
        by_pose,
        by_offset(bearings + poses[:, None, :, 2]),
        by_axis(factors[chosen, 0], factors[chosen, 1]),
        distances,
        chosen,
        (np.nan_to_num(rows[chosen, BOX][..., :3]).max(axis=3) * is_ranged).max(axis=2),
        first_T_view,
        np.array([_drift(chain.rows.array, reckoning.poses, each) for each in keyframes]),
        np.abs(stamps - stamps[:, :1]),
        float(np.clip(np.median(np.bincount(visits)[visits]), _VIEWS, _LONGEST / 3)),
        chain.rows.array[keyframes[:, [0, -1]], ODOMETER],
        reckoning.period,
        reckoning.variables,
        reckoning.slopes(keyframes[:, :1], keyframes),
    )


def _choose(chain: Keyframes, rows: Floats, objects: int, rng: np.random.Generator) -> Indices:
    """Picks the stretches, with log-uniform lengths. `[stretch, object, view]` is a row, or -1."""
    keyframes, visits = rows[:, KEYFRAME].astype(int), rows[:, SOURCE].astype(int)
    order = keyframes.argsort(kind="stable")
    bounds = np.searchsorted(keyframes[order], np.arange(len(chain.rows) + 1))
    middles = rng.integers(len(rows), size=min(2 * MOST_STRETCHES, len(rows) // 4))
    lengths = (_VIEWS * (_LONGEST / _VIEWS) ** rng.random(len(middles))).astype(int)
    ends = np.searchsorted(visits, visits[middles, None] + [0, 1])
    starts = np.maximum(np.minimum(middles - lengths // 2, ends[:, 1] - lengths), ends[:, 0])
    spans = np.column_stack([starts, np.minimum(starts + lengths, ends[:, 1]) - 1])
    has_moved = np.diff(chain.rows.array[keyframes[spans], ODOMETER])[:, 0] > 0
    spans = spans[has_moved & chain.is_driven(keyframes[spans])][:MOST_STRETCHES]

    chosen = np.full((len(spans), objects, _VIEWS), -1)
    for own, (first, last) in zip(chosen, spans.tolist(), strict=True):
        between = rng.permutation(np.arange(first + 1, last))[: _VIEWS - 2]
        by_visit = {visits[first]: [-1] * _VIEWS}
        for view, keyframe in enumerate(keyframes[[first, *sorted(between), last]].tolist()):
            for n in rng.permutation(order[bounds[keyframe] : bounds[keyframe + 1]]).tolist():
                by_visit.setdefault(visits[n], [-1] * _VIEWS)[view] = n
        fullest = sorted(by_visit.values(), key=lambda each: each.count(-1))[:objects]
        own[: len(fullest)] = fullest
    return chosen


def _drift(rows: Floats, poses: Floats, views: Indices) -> Floats:
    """One stretch's `drift`. As in the graph, an error arises at the base and moves later poses."""
    links = np.arange(views[0] + 1, views[-1] + 1)
    travel = np.maximum(rows[links, ODOMETER] - rows[links - 1, ODOMETER], 0.0)
    bases = se2.compose(poses[links], se2.inverse(rows[links, BASE_T_SENSOR]))
    view_T_base = se2.between(poses[views, None], bases)
    # As `[error, view's axis, view, link]`.
    adjoint = se2.adjoint(view_T_base.reshape(-1, 3)).T.reshape(3, 3, len(views), len(links))
    roots = adjoint * np.sqrt(travel) * (links <= views[:, None])
    return np.einsum("eivl,ejwl->evwij", roots, roots)

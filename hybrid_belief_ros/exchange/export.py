"""A saved map's objects, for other tools."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import orjson

from ..core import se2
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..files.staging import staged_file
from ..frontend.checks import finite_vector
from ..geometry.landmark import POINT
from ..maps.map_file import SavedMap, read_map
from ..maps.persistence import blank_map, from_saved, loading, own_config, with_beliefs
from ..recordings.results import write_object_table

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # Of WGS 84, which GeoJSON prescribes.
_FARTHEST = 1e5  # Metres from the origin, within which a map may be taken for flat.


def export_map(
    path: str | PathLike[str],
    out: str | PathLike[str],
    *,
    origin: Sequence[float] | None = None,
    heading: float | None = None,
    at: Sequence[float] = (0.0, 0.0),
) -> int:
    """Writes the objects of the saved map at `path` to the file `out`, and returns how many.

    By default it writes CSV in the columns of `objects.csv`, with what was believed when the map
    was saved. Positions are in metres and yaws in radians, in the map frame.

    With an `origin` and a `heading` it writes GeoJSON. `origin` is the latitude and longitude, in
    degrees, of the map's point `at`, which is x and y in metres. `heading` is the compass bearing
    of the map's x axis in degrees, so 90 has x east and y north.

    Raises `HybridBeliefError` if the map cannot be read, or if `out` cannot be written or is the
    map itself. It also raises if GeoJSON is asked for, by any of those three arguments or by a name
    that ends in `json`, and the origin or the heading is missing or invalid, `out` ends in `.csv`,
    or an object is more than 100 km from the origin.
    """
    path, out = Path(path), Path(out)
    is_geographic = origin is not None or heading is not None or any(at)
    if (is_geographic or out.suffix.lower().endswith("json")) and (
        origin is None or heading is None
    ):
        raise HybridBeliefError("GeoJSON needs both an origin and a heading")
    if is_geographic and out.suffix.lower() == ".csv":
        raise HybridBeliefError(f"with an origin it writes GeoJSON, so {out} must not end in .csv")
    if out.exists() and path.exists() and out.samefile(path):
        raise HybridBeliefError(f"{out} is the map itself; give another file to write")
    saved = read_map(path)
    with loading(path):
        beliefs = _beliefs(saved)
    ids, table = _ids(saved, beliefs), beliefs[:, 1:]
    with staged_file(out) as staged:
        if origin is None or heading is None:
            write_object_table(staged, ids, table, saved.classes)
        else:
            places = _geographic(table[:, :2], origin, heading, at)
            staged.write_bytes(_geojson(ids, table, saved.classes, places))
    return len(ids)


def _beliefs(saved: SavedMap) -> Floats:
    """The map's `beliefs` array. An older map has none, and is solved to make one.

    Such a map lacks its parameters too, so its saved positions are preferred to the solved ones.
    """
    if "beliefs" in saved.arrays:
        return saved.arrays["beliefs"]
    world = from_saved(saved, blank_map(own_config(saved)))
    beliefs = with_beliefs(saved, world).arrays["beliefs"]
    stored = saved.arrays["landmarks"][beliefs[:, 0].astype(np.intp), POINT]
    solved = world.positions(_ids(saved, beliefs))
    beliefs[:, 1:3] += np.nan_to_num(stored - solved)
    return beliefs


def _ids(saved: SavedMap, beliefs: Floats) -> list[str]:
    return [saved.objects[int(n)] for n in beliefs[:, 0]]


def _geographic(
    points: Floats, origin: Sequence[float], heading: float, at: Sequence[float]
) -> Floats:
    """`[point, (longitude, latitude)]` in degrees. The map is a tangent plane at `origin`."""
    latitude, longitude = np.radians(finite_vector(origin, 2, "the origin"))
    if abs(latitude) > math.pi / 2 or abs(longitude) > math.pi or not math.isfinite(heading):
        raise HybridBeliefError(
            "give a latitude within 90°, then a longitude within 180°, and a finite heading"
        )
    offsets = points - finite_vector(at, 2, "the origin's place in the map")
    if (farthest := np.hypot(*offsets.T).max(initial=0.0)) > _FARTHEST:
        raise HybridBeliefError(
            f"an object is {farthest / 1e3:.0f} km from the origin; say at which point of the map "
            "the origin is, and choose one near the objects"
        )
    east, north = se2.transform([0.0, 0.0, math.radians(90 - heading)], offsets).T
    eccentricity2 = _FLATTENING * (2 - _FLATTENING)
    sin, cos = math.sin(latitude), math.cos(latitude)
    normal = _RADIUS / math.sqrt(1 - eccentricity2 * sin**2)
    # In axes at the earth's centre, of which the first lies under the origin's meridian.
    outward, up = normal * cos - north * sin, normal * (1 - eccentricity2) * sin + north * cos
    latitudes = np.arctan2(up, (1 - eccentricity2) * np.hypot(outward, east))
    return np.degrees(np.column_stack([se2.wrap(longitude + np.arctan2(east, outward)), latitudes]))


def _geojson(ids: list[str], table: Floats, classes: list[str], places: Floats) -> bytes:
    features = []
    for name, row, place in zip(ids, table.tolist(), places.round(9).tolist(), strict=True):
        x, y, yaw, *shares, z, existence, moving = row
        likeliest = classes[shares.index(max(shares))] if classes else None
        properties = {"object_id": name, "class": likeliest, "x": x, "y": y, "yaw": yaw}
        properties |= {f"p_{each}": share for each, share in zip(classes, shares, strict=True)}
        properties |= {"z": z, "existence": existence, "moving": moving}  # NaN is written as null.
        geometry = {"type": "Point", "coordinates": place}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    document = {"type": "FeatureCollection", "features": features}
    return orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)

"""A saved map: measurements and estimates as plain arrays. docs/formats.md describes the format."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core import limits
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError, require
from ..files.staging import staged_file
from ..geometry import fixes, keyframes, landmark
from ..semantics import view_rows
from .migrations import from_version_1

_FORMAT, _VERSIONS = "hybrid_belief_ros map", (1, 2, 3)

_UNMEASURED = np.r_[landmark.RANGE, landmark.YAW, landmark.ELEVATION, landmark.BOX]
_POSITIVE = np.r_[landmark.RANGE, landmark.NOISE]
_OF_CORRECTION: Any = ("correction", (7,), []), ("given_odometry", (None, 4), [])


@dataclass(frozen=True, eq=False)
class SavedMap:
    """The contents of a map file."""

    objects: list[str]
    classes: list[str]
    features: str
    """What the views hold: `scores` or `logits`."""
    arrays: dict[str, Floats]
    tracks: Any = None
    """The record of data association, or None if the ids were known."""
    calibration: Any = None
    """The systematic errors that were learned, if any were looked for."""
    parameters: Any = None
    """The parameters that say how to weigh its measurements, for commands that are given none."""
    can_resume: bool = True
    """Whether it ends where one robot stopped. A survey does not, and nor does a merged map."""


def write_map(path: Path, saved: SavedMap, backup: Path | None = None) -> None:
    """Writes atomically, in the oldest version that fits, so older releases read most maps."""
    version = 3 if len(saved.arrays["stated"]) or len(saved.arrays["fixes"]) else 2
    header = {"format": _FORMAT, "version": version} | vars(saved)
    del header["arrays"]
    arrays = saved.arrays | {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
    # In memory first, as Humble's numpy leaves the archive open if the disk fills up.
    np.savez(packed := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    with staged_file(path, backup) as staged:
        staged.write_bytes(packed.getbuffer())


def read_map(path: Path) -> SavedMap:
    """Reads, migrates and validates a map file. Any fault raises `HybridBeliefError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > limits.MAP_BYTES:
                raise HybridBeliefError(f"{path}: over the limit of {limits.MAP_BYTES} bytes")
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(file["header"].tobytes())
            require(header["format"] == _FORMAT, "it is not a map")
            if header["version"] not in _VERSIONS:
                raise HybridBeliefError(
                    f"{path}: format version {header['version']} needs a newer release"
                )
            arrays = {n: file[n].astype(float, casting="equiv") for n in file if n != "header"}
        if header["version"] == 1:
            arrays = from_version_1(arrays)
        arrays.setdefault("knots", np.zeros((0, 5)))
        arrays.setdefault("fixes", np.zeros((0, fixes.COLUMNS)))
        names = header["objects"], header["classes"], header["features"]
        arrays.setdefault("stated", np.zeros((0, 1 + len(header["classes"]))))
        extras = (header.get(name) for name in ("tracks", "calibration", "parameters"))
        tracks, calibration, parameters = extras
        can_resume = bool(header.get("can_resume", True))
        saved = SavedMap(*names, arrays, tracks, calibration, parameters, can_resume)
        _check(saved)
    except OSError as error:
        raise HybridBeliefError(f"{path}: {error.strerror or error}") from None
    except HybridBeliefError:
        raise
    except Exception as error:  # zipfile, zlib, json and numpy each have several of their own.
        raise HybridBeliefError(f"{path}: damaged map file: {error}") from None
    return saved


def _are_indices(values: Floats, count: int | Floats, least: int = 0) -> bool:
    return bool(((values >= least) & (values < count) & (values % 1 == 0)).all())


def _check(saved: SavedMap) -> None:
    for names, most in (saved.objects, limits.OBJECTS), (saved.classes, limits.CLASSES):
        named = isinstance(names, list) and all(isinstance(each, str) and each for each in names)
        require(named and len(set(names)) == len(names) <= most, "its names are not valid")
    objects = len(saved.objects)
    classes = len(saved.classes)
    arrays = saved.arrays
    count = len(rows := arrays["keyframes"])
    # The shape of each array, with None for any length, and the columns that may be NaN.
    for name, shape, optional in (
        ("keyframes", (None, keyframes.COLUMNS), []),
        ("poses", (count, 3), []),
        ("odometry", (None, 5), []),
        ("knots", (None, 5), []),
        ("fixes", (None, fixes.COLUMNS), []),
        ("latest", (5,), []),
        ("landmarks", (objects, 8), [0, 1, 4]),
        ("sightings", (None, 1 + landmark.COLUMNS), 1 + _UNMEASURED),
        ("views", (None, 1 + view_rows.COLUMNS + classes), []),
        ("noise", (None, 10), [9]),
        ("scope", (None,), []),
        ("retained", (None, len(arrays["scope"])), []),
        ("stated", (None, 1 + classes), []),
        *([("beliefs", (None, 7 + classes), [4 + classes])] if "beliefs" in arrays else ()),
        *(_OF_CORRECTION if "correction" in arrays else ()),
    ):
        array = arrays[name]
        fits = array.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, array.shape, strict=True)
        )
        require(fits, f"{name} has the wrong shape")
        finite = not np.isinf(array).any() and not np.isnan(np.delete(array, optional, -1)).any()
        require(finite, f"{name} is not finite")
    valid = count and rows[0, keyframes.ON_CHAIN] and (rows[:, keyframes.SIGMAS] > 0).all()
    require(valid, "its keyframes are not valid")
    views, sightings = arrays["views"], arrays["sightings"]
    counts, noise = views[:, 1 + view_rows.COUNT], arrays["noise"]
    valid = (counts >= 1).all() and not (sightings[:, 1 + _POSITIVE] <= 0).any()
    # Of the noise, only the terms that change with range may be zero.
    valid &= not (noise < 0).any() and np.delete(noise, [4, 6], axis=1).all()
    require(valid, "its measurements are not valid")
    references = (
        _are_indices(rows[:, keyframes.PARENT], np.arange(count, dtype=float), -1),
        _are_indices(np.r_[sightings[:, 0], views[:, 0], arrays["scope"]], objects),
        _are_indices(np.r_[sightings[:, 1], views[:, 1], arrays["landmarks"][:, 2]], count),
        _are_indices(np.r_[arrays["knots"][:, 1], arrays["fixes"][:, 0]], count),
        *(_are_indices(arrays[n][:, 0], objects) for n in ("stated", "beliefs") if n in arrays),
        _are_indices(arrays["retained"], max(classes, 1)),
        (np.diff(arrays["scope"]) > 0).all(),
    )
    require(all(references), "it refers to something that it does not hold")

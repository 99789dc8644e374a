"""A saved map: measurements and estimates as plain arrays. docs/maps.md describes the format."""

import json
import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from .. import limits
from ..arrays import Floats
from ..errors import HybridBeliefError
from ..geometry import keyframes
from .staging import staged_file

_FORMAT, _VERSION = "hybrid_belief_ros map", 1


@dataclass(frozen=True, eq=False)
class SavedMap:
    objects: list[str]
    classes: list[str]
    features: str
    """What the views hold: `scores` or `logits`."""
    keyframes: Floats
    poses: Floats
    odometry: Floats
    latest: Floats
    landmarks: Floats
    sightings: Floats
    views: Floats
    scope: Floats
    retained: Floats


_HEADER = ("objects", "classes", "features")
_ARRAYS = [each.name for each in fields(SavedMap) if each.name not in _HEADER]


def write_map(path: Path, saved: SavedMap) -> None:
    header = {"format": _FORMAT, "version": _VERSION} | {
        name: getattr(saved, name) for name in _HEADER
    }
    arrays = {name: np.asarray(getattr(saved, name), dtype=float) for name in _ARRAYS}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with staged_file(path) as staged, staged.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_map(path: Path) -> SavedMap:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > limits.MAP_BYTES:
                raise HybridBeliefError(f"{path}: over the limit of {limits.MAP_BYTES} bytes")
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(file["header"].tobytes())
            _require(header["format"] == _FORMAT, "it is not a map")
            if header["version"] != _VERSION:
                raise HybridBeliefError(
                    f"{path}: format version {header['version']} needs a newer release"
                )
            arrays = {name: file[name].astype(float, casting="equiv") for name in _ARRAYS}
        saved = SavedMap(header["objects"], header["classes"], header["features"], **arrays)
        _check(saved)
    except OSError as error:
        raise HybridBeliefError(f"{path}: {error.strerror or error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        ValueError,
        LookupError,
        TypeError,
        EOFError,
        MemoryError,
        RuntimeError,
    ) as error:
        raise HybridBeliefError(f"{path}: damaged map file: {error}") from None
    return saved


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def _are_indices(values: Floats, count: int | Floats, least: int = 0) -> bool:
    return bool(((values >= least) & (values < count) & (values % 1 == 0)).all())


def _check(saved: SavedMap) -> None:
    for names, most in (saved.objects, limits.OBJECTS), (saved.classes, limits.CLASSES):
        named = isinstance(names, list) and all(isinstance(each, str) and each for each in names)
        _require(named and len(set(names)) == len(names) <= most, "its names are not valid")
    objects, classes, count = len(saved.objects), len(saved.classes), len(saved.keyframes)
    # The shape of each array, with None for any length, and the columns that may be NaN.
    for name, shape, optional in (
        ("keyframes", (None, keyframes.COLUMNS), []),
        ("poses", (count, 3), []),
        ("odometry", (None, 5), []),
        ("latest", (5,), []),
        ("landmarks", (objects, 7), [0, 1, 4]),
        ("sightings", (None, 5), [3, 4]),
        ("views", (None, 7 + classes), []),
        ("scope", (None,), []),
        ("retained", (None, len(saved.scope)), []),
    ):
        array = getattr(saved, name)
        fits = array.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, array.shape, strict=True)
        )
        _require(fits, f"{name} has the wrong shape")
        _require(
            not np.isinf(array).any() and not np.isnan(np.delete(array, optional, -1)).any(),
            f"{name} is not finite",
        )
    rows = saved.keyframes
    _require(
        count and rows[0, keyframes.ON_CHAIN] and (rows[:, keyframes.SIGMAS] > 0).all(),
        "its keyframes are not valid",
    )
    _require(
        (saved.views[:, 3] >= 1).all() and not (saved.sightings[:, 3] <= 0).any(),
        "its measurements are not valid",
    )
    references = (
        _are_indices(rows[:, keyframes.PARENT], np.arange(count, dtype=float), -1),
        *(
            _are_indices(v, objects)
            for v in (saved.sightings[:, 0], saved.views[:, 0], saved.scope)
        ),
        *(
            _are_indices(v, count)
            for v in (saved.sightings[:, 1], saved.views[:, 1], saved.landmarks[:, 2])
        ),
        _are_indices(saved.retained, max(classes, 1)),
        (np.diff(saved.scope) > 0).all(),
    )
    _require(all(references), "it refers to something that it does not hold")

"""From the running map to a saved one, and back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike

import numpy as np

from ..belief.prior_file import PriorFile
from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..core.spelling import respelt
from ..geometry.landmark import MOVES
from ..semantics import view_rows
from ..semantics.choose import choose_model
from .class_remapping import with_classes
from .hybrid_map import HybridMap
from .map_file import SavedMap
from .queries import object_beliefs, object_table

# What loading raises if a file is intact but its contents do not agree. GTSAM raises RuntimeError.
_INCONSISTENT_MAP_ERRORS = (
    HybridBeliefError,
    RuntimeError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
)

# None of these names a file or a module, so that opening a stranger's map opens nothing else.
_SAVED_PARAMETERS = (
    "association",
    "bearing.sigma",
    "estimator",
    "localiser.sigmas",
    "noise.learn",
    "odometry.sigmas",
    "outlier.threshold",
    "range.max",
    "range.sigma",
    "range.use",
    "semantic.sigma",
    "yaw.sigma",
)
_LEAST_LIKELIHOOD = 1e-12


def to_saved(world: HybridMap) -> SavedMap:
    """The running map in its saved form. The two share some arrays and records."""
    arrays = world.geometry.export() | world.hypotheses.export()
    votes, tracks = world.association.export()
    arrays["landmarks"] = np.column_stack([arrays["landmarks"], votes])
    views, stated = world.semantics.export()
    arrays["views"] = views[:, : 1 + view_rows.COLUMNS + len(world.classes)]
    arrays["stated"] = stated[:, : 1 + len(world.classes)]
    given = world.config.to_parameters() | {"range.use": world.config.uses_any_range}
    return SavedMap(
        list(world.objects.ids),
        list(world.classes),
        world.model.feature_kind,
        arrays,
        tracks,
        world.geometry.calibration.export() if world.config.noise_learn else None,
        {name: given[name] for name in _SAVED_PARAMETERS},
        world.can_resume,
    )


def with_beliefs(saved: SavedMap, world: HybridMap) -> SavedMap:
    """Adds what is believed of each object, so that it can be read without a model or a prior."""
    passing = set(saved.tracks.get("passing", ()) if saved.tracks else ())
    objects = [each for each in object_beliefs(world) if each.object_id not in passing]
    index = {name: n for n, name in enumerate(saved.objects)}
    numbers = [index[each.object_id] for each in objects]
    beliefs = np.column_stack([numbers, object_table(objects, len(world.classes))])
    return replace(saved, arrays=saved.arrays | {"beliefs": beliefs})


def from_saved(saved: SavedMap, like: HybridMap, classes: Sequence[str] = ()) -> HybridMap:
    """A new map with the configuration of `like`. The saved measurements are solved afresh.

    Its classes are those given, or else those of `like`, or else the saved ones.
    """
    world = like.emptied(classes or like.classes or saved.classes)
    saved = _with_classes_of(saved, world)
    arrays = {name: each.copy() for name, each in saved.arrays.items()}
    if saved.calibration and world.config.noise_learn and world.config.map_calibration:
        world.geometry.calibration = world.geometry.calibration.restored(saved.calibration)
    world.objects.add(saved.objects)
    pending = world.association.restore(arrays, saved.tracks, world.classes)
    views = arrays["views"] if world.classes else np.zeros((0, 2 + view_rows.COLUMNS))
    world.semantics.restore(views, arrays["stated"], world.geometry.restore(arrays))
    world.amend(pending)
    if passing := [name for name in _passing(saved, world) if name in world.objects.index]:
        world.amend(world.association.forget(passing))
    world.stamp, world.can_resume = float(arrays["latest"][0]), saved.can_resume
    if len(arrays["retained"]) and saved.classes:
        names = [saved.objects[int(n)] for n in arrays["scope"]]
        rows = ([saved.classes[int(c)] for c in row] for row in arrays["retained"])
        kept = [
            {n: c for n, c in zip(names, row, strict=True) if n in world.objects.index}
            for row in rows
        ]
        world.hypotheses.edit(kept, (), clear=True)
    return world


@contextmanager
def loading(path: str | PathLike[str]) -> Iterator[None]:
    """Turns whatever an unsound map raises into one line that names its file."""
    try:
        yield
    except _INCONSISTENT_MAP_ERRORS as error:
        cause = (str(error).strip() or repr(error)).splitlines()[0]
        raise HybridBeliefError(f"{path}: cannot be loaded: {cause}") from None


def own_config(saved: SavedMap) -> Config:
    """The configuration that a map was made with, as far as the map records it."""
    evident = {
        "association": "tracks" if saved.tracks else "known",
        "noise.learn": bool(len(saved.arrays["noise"])),
        "semantic.model": "paper" if saved.features == "logits" else "scores",
    }
    stored = saved.parameters if isinstance(saved.parameters, dict) else {}
    allowed = {name: stored[name] for name in _SAVED_PARAMETERS if name in stored}
    return Config.from_parameters(evident | allowed)


def blank_map(config: Config) -> HybridMap:
    model, classes = choose_model(config)
    return HybridMap(config, model, PriorFile.load(config.prior), classes)


def _passing(saved: SavedMap, world: HybridMap) -> list[str]:
    """The moving objects to leave out of a loaded map, as they have long since gone elsewhere.

    Under known ids a mover is kept, with its class evidence, for when it is seen again. That is of
    no use in `localization`, where the map is fixed and its position could never be updated.
    """
    if world.config.mode == "localization":
        return [saved.objects[n] for n in np.flatnonzero(saved.arrays["landmarks"][:, MOVES])]
    return saved.tracks.get("passing", []) if saved.tracks else []


def _with_classes_of(saved: SavedMap, world: HybridMap) -> SavedMap:
    """The saved map under the classes of the empty map `world`, which may have more."""
    own = respelt(tuple(saved.classes), world.classes)
    if not set(own) <= set(world.classes):
        raise HybridBeliefError(
            f"the map has the classes {saved.classes}, not {list(world.classes)}"
        )
    has_views = len(saved.arrays["views"]) > 0
    if has_views and saved.features != world.model.feature_kind:
        raise HybridBeliefError(
            "a map made with semantic.model `paper` loads only with it, and the reverse"
        )
    if has_views and saved.features == "logits" and own != world.classes:
        if len(own) == len(world.classes):
            raise HybridBeliefError(f"the map has its classes in the order {saved.classes}")
        saved = _with_stated_likelihoods(saved, world)
    return with_classes(saved, own, world.classes)


def _with_stated_likelihoods(saved: SavedMap, like: HybridMap) -> SavedMap:
    """The saved map with each object's class likelihood in place of its views.

    The paper's logits are relative to the last class, and mean nothing under another set of
    classes.
    """
    config = replace(like.config, objects_moving=())
    world = from_saved(saved, HybridMap(config, like.model, PriorFile(""), saved.classes))
    likelihoods = world.semantics.class_likelihoods(world.objects.ids).clip(_LEAST_LIKELIHOOD)
    saved = to_saved(world)
    stated = np.column_stack([np.arange(len(likelihoods)), np.log(likelihoods)])
    views = saved.arrays["views"][:0]
    return replace(saved, arrays=saved.arrays | {"views": views, "stated": stated})

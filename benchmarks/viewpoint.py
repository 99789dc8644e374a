"""What `fit` gains over the `scores` model, and what following `next_views` gains over driving on.

The figures on a real detector need the folder in HYBRID_BELIEF_DATA.
"""

import csv
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import logsumexp, softmax

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.files.csv_file import write_table
from hybrid_belief_ros.recordings.calibration import read_calibration
from hybrid_belief_ros.recordings.params import write_params
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import ClassScore
from hybrid_belief_ros.semantics.fitting import fit
from hybrid_belief_ros.semantics.passes import LabelledSightings
from hybrid_belief_ros.semantics.scores_model import ScoresModel
from hybrid_belief_ros.semantics.view_model import SemanticModel, Views, binned, views_of
from hybrid_belief_ros.sim.world import World, messages_of

from .measure import heading, quietly, row

ARC = math.radians(70)
FOLDS, SPLITS, PASSES = 5, 3, 8
SIDE = math.tau / 16  # Between two photographs of an object.

Habit = Callable[[int, np.random.Generator], Callable[[float], np.ndarray]]
"""Draws an object of a class: what a simulated classifier says of it from each aspect."""


def fresh_errors(true, rng):
    return lambda _: softmax(2 * np.eye(3)[true] + rng.normal(0, 1, 3))


def biased_objects(true, rng):
    usual = 2 * np.eye(3)[true] + rng.normal(0, 1.2, 3)
    return lambda _: softmax(usual + rng.normal(0, 1, 3))


def repeated_scores(true, rng):
    usual = rng.dirichlet(1 + 1.5 * np.eye(3)[true])
    return lambda _: rng.dirichlet(1 + 50 * usual)


def lookalikes(true, rng):
    seems = (true + (rng.random() < 0.1)) % 3
    return lambda _: softmax(3 * np.eye(3)[seems] + rng.normal(0, 1, 3))


def misleading_backs(true, rng):
    def classify(aspect):
        seems = 1 if true == 0 and math.cos(aspect) < 0 else true
        return rng.dirichlet(0.5 + 15 * np.eye(3)[seems])

    return classify


HABITS: dict[str, Habit] = {
    "Each object has a bias of its own": biased_objects,
    "Each object repeats its scores": repeated_scores,
    "One object in ten looks like another class": lookalikes,
    "Errors are new in each view": fresh_errors,
    "One class looks like another from behind": misleading_backs,
}


def simulated(habit: Habit, objects: int, seed: int) -> LabelledSightings:
    """Objects of three classes, each from 16 sides and two distances."""
    rng, rows = np.random.default_rng(seed), []
    for n in range(objects):
        classify = habit(n % 3, rng)
        for aspect in SIDE * np.arange(16) + 0.1:
            rows += [(n, n % 3, aspect, distance, classify(aspect)) for distance in (1.5, 4.0)]
    return LabelledSightings(("A", "B", "C"), *map(np.array, zip(*rows, strict=True)))


def photograph(
    data: LabelledSightings, instance: int, distance: float, aspect: object
) -> np.ndarray:
    """The scores from the nearest aspect at that distance."""
    own = np.flatnonzero((data.instance == instance) & (data.distance == distance))
    return data.scores[own[np.cos(np.subtract.outer(aspect, data.aspect[own])).argmax(axis=-1)]]


def classes_of(data: LabelledSightings) -> np.ndarray:
    return data.label[[rows[0] for rows in data.members()]]


def pooled_passes(data: LabelledSightings) -> list[Views]:
    """One pass by each object, as a model gets it. They are near and far by turns."""
    rng, views = np.random.default_rng(0), []
    for n in np.unique(data.instance):
        aspect = rng.uniform(0, math.tau) + np.linspace(0, ARC, 24)
        distance = np.unique(data.distance)[n % 2]
        scores = photograph(data, n, distance, aspect)
        views += views_of(binned(scores, aspect, np.full(len(aspect), distance)))
    return views


def judged(model: SemanticModel, views: list[Views], labels: np.ndarray) -> ClassScore:
    log_psi = [logsumexp(np.atleast_2d(model.log_likelihood(each)), axis=0) for each in views]
    return ClassScore.of(softmax(log_psi, axis=1), labels)


def simulated_classifiers() -> None:
    heading("Classifier", "Objects a class", "Log loss ÷ `scores`: mean", "Worst", "Sure, wrong")
    for name, habit in HABITS.items():
        unseen = simulated(habit, 600, seed=1000)
        views, labels = pooled_passes(unseen), classes_of(unseen)
        default = judged(ScoresModel(), views, labels)
        for each in 2, 5, 10:
            models = (fit(simulated(habit, 3 * each, seed), seed).model for seed in range(200, 210))
            found = [judged(model, views, labels) for model in models]
            ratios = [score.log_loss / default.log_loss for score in found]
            sure = np.sum([(score.sure, score.sure_and_wrong) for score in found], axis=0)
            row(name, each, f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}", "{}, {}".format(*sure))


def held_out_models(
    data: LabelledSightings, seed: int, folder: Path
) -> Iterator[tuple[list[int], Path]]:
    """For each fold, its objects and a model that `fit` made of the others."""
    labels = classes_of(data)
    order = np.lexsort([np.random.default_rng([seed, 1]).random(len(labels)), labels])
    for fold in range(FOLDS):
        kept = ~np.isin(data.instance, objects := order[fold::FOLDS].tolist())
        names = np.array(data.classes)[data.label]
        columns = data.instance, names, data.aspect, data.distance, *data.scores.T
        rows = zip(*(each[kept].tolist() for each in columns), strict=True)
        header = ["instance", "class", "aspect", "distance", *data.classes]
        write_table(folder / "calibration.csv", header, rows)
        quietly("fit", folder / "calibration.csv", "--out", folder / "model.yaml")
        yield objects, folder / "model.yaml"


def write_drive(data: LabelledSightings, objects: list[int], distance: float, seed: int, run: Path):
    """A straight drive past several copies of each object, with a side camera of 70°."""
    rng, instances = np.random.default_rng([seed, *objects]), np.repeat(objects, PASSES)
    headings = rng.uniform(0, math.tau, len(objects)).repeat(PASSES)
    headings += np.arange(len(instances)) * math.tau / PASSES
    poses = {str(n): np.array([n * distance / 5, distance, h]) for n, h in enumerate(headings)}
    xs = distance * np.arange(-1, len(poses) / 5 + 1, 0.05)
    path = np.column_stack([0.5 * np.arange(len(xs)), xs, 0 * xs, 0 * xs])
    config = Config(
        classes=data.classes,
        odometry_sigmas=(0.02, 0.02, 0.01),
        range_sigma=0.05,
        sensor_pose=(0.0, 0.0, math.pi / 2),
        sensor_field_of_view=ARC,
    )
    labels = classes_of(data)[instances]
    truth = Truth(path, {n: data.classes[labels[int(n)]] for n in poses}, poses)

    def seen(name: str, x: float) -> Classification:
        ahead, left, _ = se2.between(poses[name], np.array([x, 0.0, 0.0]))
        scores = photograph(data, instances[int(name)], distance, math.atan2(left, ahead))
        return Classification(name, dict(zip(data.classes, scores.tolist(), strict=True)))

    frames = (
        replace(frame, classifications=tuple(seen(b.object_id, x) for b in frame.bearings))
        for x, frame in zip(xs, World(config, truth, seed).frames(), strict=True)
    )
    write_run_folder(run, messages_of(frames))
    write_params(run / "params.yaml", config)
    return labels


def replayed(run: Path, model: object, classes: tuple[str, ...]) -> np.ndarray:
    """`[object, class]`, in the order of the ids."""
    options = "--params", run / "params.yaml", "--set", f"semantic.model={model}", "--no-report"
    quietly("replay", run, "--out", run / "results", *options)
    with (run / "results" / "objects.csv").open(encoding="utf-8") as file:
        rows = sorted(csv.DictReader(file), key=lambda cells: int(cells["object_id"]))
    return np.array([[cells[f"p_{name}"] for name in classes] for cells in rows], float)


def held_out_scores(data: LabelledSightings, folder: Path) -> Callable[..., ClassScore]:
    """Replays the passes. What it returns scores a model over some splits and distances."""
    distances = np.unique(data.distance).tolist()
    stated, labels = defaultdict(list), defaultdict(list)
    for seed in range(SPLITS):
        for objects, model in held_out_models(data, seed, folder):
            for distance in distances:
                labels[seed, distance].extend(write_drive(data, objects, distance, seed, folder))
                for name, each in ("scores", "scores"), ("fitted", model):
                    stated[name, seed, distance].extend(replayed(folder, each, data.classes))

    def score(name: str, seeds: list[int], chosen: list[float]) -> ClassScore:
        keys = [(seed, distance) for seed in seeds for distance in chosen]
        given = np.vstack([stated[(name, *key)] for key in keys])
        return ClassScore.of(given, np.concatenate([labels[key] for key in keys]))

    return score


def ratios(file: Path) -> dict[str, float]:
    """The fitted model's log loss over the default's: in all, and at the worse distance."""
    data, seeds = read_calibration([file], Config(), Drops()), list(range(SPLITS))
    with TemporaryDirectory() as folder:
        score, distances = held_out_scores(data, Path(folder)), np.unique(data.distance).tolist()
    found = [
        score("fitted", seeds, chosen).log_loss / score("scores", seeds, chosen).log_loss
        for chosen in (distances, *([each] for each in distances))
    ]
    return {"loss": found[0], "worst": max(found[1:])}


def real_passes(data: LabelledSightings, folder: Path) -> None:
    score, distances = held_out_scores(data, folder), np.unique(data.distance).tolist()
    heading("Passes", "`scores`", "Fitted", "Ratio", "By split", "Sure, wrong: `scores`", "Fitted")
    seeds = list(range(SPLITS))
    for label, chosen in *((f"{d:g} m", [d]) for d in distances), ("Both", distances):
        both = default, fitted = [score(name, seeds, chosen) for name in ("scores", "fitted")]
        ratios = (
            score("fitted", [s], chosen).log_loss / score("scores", [s], chosen).log_loss
            for s in seeds
        )
        row(
            f"{label}, {default.objects}",
            default.log_loss,
            fitted.log_loss,
            fitted.log_loss / default.log_loss,
            ", ".join(f"{each:.3f}" for each in ratios),
            *(f"{each.sure}, {each.sure_and_wrong}" for each in both),
        )


def look_round(
    data: LabelledSightings, instance: int, first: float, model: object, turns: object
) -> tuple[float, float]:
    """Three looks from afar. Returns the log loss, and the metres driven round the object.

    The object stands at the origin. `turns` are the angles between looks, or None to be advised.
    """
    distance, angle, metres = float(data.distance.max()), first, 0.0
    sigmas = {"odometry_sigmas": (0.002, 0.002, 0.001), "range_sigma": 0.05}
    slam = Slam(Config(classes=data.classes, semantic_model=str(model), **sigmas))
    for look in range(3):
        if look:
            if turns is None:
                x, y = slam.next_views("it", distance)[0].pose[:2] - slam.objects()[0].pose[:2]
            turn = math.atan2(y, x) - angle if turns is None else turns[look - 1]
            turn = math.remainder(turn, math.tau)
            angle, metres = angle + turn, metres + abs(turn) * distance
        # A look is three keyframes, which is what a viewpoint needs to count in full.
        for step, at in enumerate(angle + np.array([-0.08, 0.0, 0.08])):
            scores = dict(zip(data.classes, photograph(data, instance, distance, at), strict=True))
            pose = distance * math.cos(at), distance * math.sin(at), at + math.pi
            seen = (Bearing("it", 0.0, distance),), (Classification("it", scores),)
            slam.update(Frame(2.0 * (3 * look + step), pose, *seen))
    return -math.log(slam.objects()[0].probabilities[classes_of(data)[instance]]), metres


def advice(data: LabelledSightings, folder: Path) -> None:
    rng, found = np.random.default_rng(0), defaultdict(list)
    for objects, fitted in held_out_models(data, 0, folder):
        for instance in objects:
            for first in rng.uniform(0, math.tau) + np.arange(PASSES) * math.tau / PASSES:
                way = rng.choice([-1, 1])
                routes = {
                    "Driving on, 35° each time": [way * ARC / 2] * 2,
                    "Sides at random": rng.uniform(0, math.tau, 2),
                    "A third of the way round each time": [way * math.tau / 3] * 2,
                    "`next_views`": None,
                }
                for name, model in ("`scores`", "scores"), ("Fitted", fitted):
                    for route, turns in routes.items():
                        found[name, route].append(look_round(data, instance, first, model, turns))
    heading("Model", "Second and third look", "Log loss", "Gain over driving on", "Metres")
    for (name, route), results in found.items():
        losses, metres = np.transpose(results)
        driving_on = np.array(found[name, next(iter(routes))])[:, 0]
        gains = (driving_on - losses).reshape(-1, PASSES).mean(axis=1)
        error = gains.std(ddof=1) / math.sqrt(len(gains))
        row(name, route, losses.mean(), f"{gains.mean():.3f} ± {error:.3f}", metres.mean())


def main() -> None:
    simulated_classifiers()
    if shared := os.environ.get("HYBRID_BELIEF_DATA"):
        data = read_calibration([Path(shared, "detr_calibration.csv")], Config(), Drops())
        with TemporaryDirectory() as folder:
            real_passes(data, Path(folder))
            advice(data, Path(folder))

"""Fitting a model, for a classifier that takes an A for a B from behind."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, estimate, probabilities

from hybrid_belief_ros import Config, HybridBeliefError, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.files.table import write_table
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import ClassScore
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.world import World

CLASSES = ("A", "B", "C")


def classifier(true_class, object_T_sensor, rng):
    behind = object_T_sensor[0] < 0
    return rng.dirichlet(0.5 + 15 * np.eye(3)[1 if true_class == 0 and behind else true_class])


def drive_past_backs(seed):
    """A drive past objects that face away, give or take 70°: 4 views in 5 are of backs."""
    rng, xs = np.random.default_rng(seed), np.linspace(0, 40, 160)
    poses = {
        str(n): np.array([3 + 2 * n, 2.0, np.pi / 2 + rng.uniform(-1.2, 1.2)]) for n in range(18)
    }
    path = np.column_stack([xs, xs, 0 * xs, 0 * xs])
    config = Config(
        classes=CLASSES, odometry_sigmas=(0.02, 0.02, 0.01), range_max=4.0, range_sigma=0.05
    )
    return World(
        config, Truth(path, {n: CLASSES[int(n) % 3] for n in poses}, poses), seed, None, classifier
    )


def log_loss(model):
    world = drive_past_backs(1)
    slam = estimate(replace(world.config, semantic_model=str(model)), world.frames())
    labels = [CLASSES.index(world.truth.classes[each.object_id]) for each in slam.objects()]
    return ClassScore.of(probabilities(slam), labels).log_loss


def write_calibration(file, instances=15):
    rng, rows = np.random.default_rng(0), []
    for n, aspect, distance in np.ndindex(instances, 24, 3):
        scores = classifier(n % 3, se2.polar(1.0, aspect * np.pi / 12 + 0.1), rng)
        rows.append(
            (
                f"object{n}",
                CLASSES[n % 3],
                aspect * np.pi / 12 + 0.1,
                1.5 + distance,
                *scores.tolist(),
            )
        )
    write_table(file, ["instance", "class", "aspect", "distance", *CLASSES], rows)
    return file


def test_the_fitted_model_halves_the_log_loss(cli, tmp_path):
    printed = cli(
        "fit", write_calibration(tmp_path / "calibration.csv"), "--out", tmp_path / "model.yaml"
    )
    losses = {name: float(loss) for name, loss in re.findall(r"^  (\w+) +(\d\.\d+)", printed, re.M)}
    assert losses["fitted"] < 0.7 * losses["averaging"]
    assert log_loss(tmp_path / "model.yaml") < 0.5 * log_loss("scores")


def test_fitting_to_a_recorded_run_whose_truth_is_in_another_frame(cli, tmp_path):
    world = scenarios.loop(objects=18, classes=3, steps=260)
    truth = replace(world.truth, classes={n: CLASSES[int(n) % 3] for n in world.truth.classes})
    world = replace(
        world,
        config=replace(world.config, classes=CLASSES),
        truth=truth,
        classifier=classifier,
        nearest=None,
    )
    write_run_folder(tmp_path, world.messages())
    replace(truth, poses={n: se2.compose([5, -3, 2.0], p) for n, p in truth.poses.items()}).write(
        tmp_path
    )
    cli(
        "fit",
        tmp_path,
        "--out",
        tmp_path / "model.yaml",
        "--set",
        "odometry.sigmas=[0.03, 0.03, 0.01]",
    )
    assert log_loss(tmp_path / "model.yaml") < 0.5 * log_loss("scores")


def test_a_model_of_format_version_1_opens_whole():
    assert log_loss(ROOT / "test" / "data" / "model_v1.yaml") < 0.5 * log_loss("scores")


def test_refusals(cli, tmp_path):
    few = write_calibration(tmp_path / "few.csv", instances=3)
    assert "holds out whole objects" in cli("fit", few, "--out", tmp_path / "model.yaml", status=1)
    few.write_text(few.read_text().replace("object1,B", "object1,D"))
    assert "row 74: class 'D' has no scores" in cli(
        "fit", few, "--out", tmp_path / "model.yaml", status=1
    )
    few.write_text(few.read_text().replace("object1,D", "object1,b"))
    assert "did you mean 'B'?" in cli("fit", few, "--out", tmp_path / "model.yaml", status=1)
    few.write_text(few.read_text().splitlines()[0])
    assert "few.csv: no usable" in cli("fit", few, "--out", tmp_path / "model.yaml", status=1)
    model = ROOT / "test" / "data" / "model_v1.yaml"
    with pytest.raises(HybridBeliefError, match="was fitted to the classes"):
        Slam(Config(classes=("A", "B"), semantic_model=str(model)))
    (tmp_path / "cut.yaml").write_text("\n".join(model.read_text().splitlines()[:-3]))
    with pytest.raises(HybridBeliefError, match="`expected` is missing or damaged"):
        Slam(Config(semantic_model=str(tmp_path / "cut.yaml")))

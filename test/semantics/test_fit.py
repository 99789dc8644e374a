"""Fitting a model, for a classifier that takes an A for a B from behind."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, estimate, probabilities
from scipy.special import expit

from hybrid_belief_ros import Bearing, Classification, Config, Frame, HybridBeliefError, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.files.csv_file import write_table
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import ClassScore
from hybrid_belief_ros.semantics.model_file import read_model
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
    few.write_text(few.read_text().replace("object1,D", "object1,Bs"))
    assert "did you mean 'B'?" in cli("fit", few, "--out", tmp_path / "model.yaml", status=1)
    few.write_text(few.read_text().splitlines()[0])
    assert "few.csv: no usable" in cli("fit", few, "--out", tmp_path / "model.yaml", status=1)
    model = ROOT / "test" / "data" / "model_v1.yaml"
    with pytest.raises(HybridBeliefError, match="was fitted to the classes"):
        Slam(Config(classes=("A", "B"), semantic_model=str(model)))
    (tmp_path / "cut.yaml").write_text("\n".join(model.read_text().splitlines()[:-3]))
    with pytest.raises(HybridBeliefError, match="`expected` is missing or damaged"):
        Slam(Config(semantic_model=str(tmp_path / "cut.yaml")))


DEMO_CLASSES = scenarios.demo().config.classes


def detections_file(path, rng, slope, offset):
    """Top-1 scores, for which the chance of being real is a known line in log odds."""
    rows = []
    for n in range(1500):
        log_odds, label = rng.normal(0.5, 1.5), "ABC"[n % 3]
        is_real = rng.random() < expit(slope * log_odds + offset)
        scores = expit(log_odds) * np.eye(3)[n % 3]
        rows.append(
            (
                f"{n % 60 if is_real else n}",
                label if is_real else "nothing",
                0.1 * n % 6,
                2.0,
                *scores,
            )
        )
    write_table(path, ["instance", "class", "aspect", "distance", *"ABC"], rows)
    return path


def test_a_detectors_confidence_is_learned_and_used(cli, tmp_path):
    file = detections_file(tmp_path / "c.csv", np.random.default_rng(0), 2.0, -2.0)
    assert "keeps the default" not in cli("fit", file, "--out", tmp_path / "model.yaml")
    line = read_model(tmp_path / "model.yaml").confidence
    assert (line.slope, line.offset) == pytest.approx((2.0, -2.0), abs=0.3)
    frame = Frame(0, (0, 0, 0), (Bearing("x", 0, 2),), (Classification("x", {"A": 0.5}),))
    default, fitted = (
        estimate(
            Config(association="tracks", classes=tuple("ABC"), semantic_model=model), [frame]
        ).objects()[0]
        for model in ("scores", str(tmp_path / "model.yaml"))
    )
    assert fitted.existence < default.existence / 4
    assert min(default.probabilities[0], fitted.probabilities[0]) > 0.85


def test_with_nothing_to_gain_the_model_equals_the_default(cli, tmp_path):
    rng, rows = np.random.default_rng(1), []
    for n in range(20):  # Each object has a bias of its own, which says nothing of the next one.
        usual = rng.dirichlet(1 + 1.5 * np.eye(4)[n % 4])
        rows += [
            (str(n), DEMO_CLASSES[n % 4], a, 2.0, *rng.dirichlet(1 + 50 * usual)) for a in range(6)
        ]
    write_table(
        tmp_path / "c.csv", ["instance", "class", "aspect", "distance", *DEMO_CLASSES], rows
    )
    assert "no clear gain" in cli("fit", tmp_path / "c.csv", "--out", tmp_path / "model.yaml")
    world = scenarios.demo(steps=30)
    default, fitted = (
        probabilities(estimate(replace(world.config, semantic_model=model), world.frames()))
        for model in ("scores", str(tmp_path / "model.yaml"))
    )
    np.testing.assert_array_equal(fitted, default)

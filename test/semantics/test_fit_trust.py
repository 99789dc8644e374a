"""How far a fitted model is trusted, what its file keeps, and what is drawn of it."""

import importlib.util
import math
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import ROOT
from scipy.optimize import approx_fprime, minimize
from scipy.special import softmax

from benchmarks import viewpoint
from hybrid_belief_ros import Bearing, Classification, Config, Frame, HybridBeliefError, Slam
from hybrid_belief_ros.report.model_picture import model_figure, save_model_picture
from hybrid_belief_ros.semantics import blend_fit
from hybrid_belief_ros.semantics import passes as passes_module
from hybrid_belief_ros.semantics.fitted_model import Blend, FittedModel, mix_with_scores
from hybrid_belief_ros.semantics.fitting import fit
from hybrid_belief_ros.semantics.model_file import read_model, write_model
from hybrid_belief_ros.semantics.scores_model import ScoresModel


def quick_fit(data, seed=0):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(passes_module, "_PASSES", 300)
        return fit(data, seed).model


def loss_ratio(model, unseen, part=slice(None)):
    views, labels = viewpoint.pooled_passes(unseen)[part], viewpoint.classes_of(unseen)[part]
    fitted, default = (viewpoint.judged(each, views, labels) for each in (model, ScoresModel()))
    return fitted.log_loss / default.log_loss


def confused_from_afar(objects, seed):
    """Near by, each object has a bias of its own. From afar, every A passes for a B."""
    data, rng = (
        viewpoint.simulated(viewpoint.biased_objects, objects, seed),
        np.random.default_rng(seed),
    )
    logits = np.array([[2.0, 3.0, 0.0], [0.0, 3.0, 0.0], [0.0, 0.0, 3.0]])[data.label]
    far = softmax(logits + rng.normal(0, 1, logits.shape), axis=1)
    return replace(data, scores=np.where(data.distance[:, None] > 2, far, data.scores))


@pytest.fixture(scope="module")
def model():
    return quick_fit(confused_from_afar(24, 0))


def test_a_gain_at_one_distance_costs_nothing_at_the_other(model):
    unseen = confused_from_afar(240, 1)
    assert loss_ratio(model, unseen, slice(1, None, 2)) < 0.5
    assert loss_ratio(model, unseen, slice(0, None, 2)) < 1.02


@pytest.mark.parametrize(
    "habit", [viewpoint.biased_objects, viewpoint.repeated_scores, viewpoint.lookalikes]
)
def test_errors_that_belong_to_the_object_cost_nothing(habit):
    unseen = viewpoint.simulated(habit, 150, 1000)
    models = (quick_fit(viewpoint.simulated(habit, 15, seed), seed) for seed in range(3))
    assert np.mean([loss_ratio(each, unseen) for each in models]) < 1.02


def test_trust_rises_with_the_evidence():
    def trust(objects):
        ratios, owner = np.resize([2.2, 2.2, 0.2], objects), np.arange(objects)
        return blend_fit.best_trust(ratios, np.ones((objects, 1)), owner, 0 * owner)[0]

    few, some, many = map(trust, (3, 24, 300))
    assert 0 == few < some < many < 1


def test_how_often_a_class_was_met_is_not_learned():
    labels = np.repeat([0, 1], [90, 10])
    features, even = np.tile(np.eye(7)[-1], (100, 1, 1)), np.full((100, 3), -math.log(3))
    _, correction = blend_fit.best_blend(even, features, even[:, None], even, labels, 10, 0.1)
    np.testing.assert_allclose(correction, 0.0, atol=1e-4)


def test_the_gradient_of_the_blends_loss(monkeypatch):
    rng, gradients = np.random.default_rng(0), []

    def checked(loss, start, **options):
        at = start + rng.normal(0, 0.2, len(start))
        gradients.extend([loss(at)[1], approx_fprime(at, lambda x: loss(x)[0], 1e-7)])
        return minimize(loss, start, **options)

    monkeypatch.setattr(blend_fit, "minimize", checked)
    arrays = (rng.normal(size=(20, *shape)) for shape in ((3,), (2, 7), (4, 3), (3,)))
    blend_fit.best_blend(*arrays, 2 * rng.integers(2, size=20), 10, 0.1)
    np.testing.assert_allclose(*gradients, atol=1e-4)


def test_only_the_default_can_be_surer_than_the_calibration_vouches_for():
    fitted = 2 * np.array([[0.8991, 0.0005], [0.0999, 0.0005]])
    for default, expected in (0.6, 0.97), (0.995, 0.995):
        log_scores = np.log([default, 1 - default])
        joint = np.exp(mix_with_scores(np.log(fitted), log_scores, np.array(1.0), 0.97))
        np.testing.assert_allclose(joint.mean(axis=0), [expected, 1 - expected])
        assert joint[0, 0] / joint[1, 0] == pytest.approx(9)


def test_the_file_keeps_the_answers_in_any_order_of_the_classes(model, tmp_path):
    write_model(tmp_path / "model.yaml", model)
    read = read_model(tmp_path / "model.yaml").reordered(("C", "A", "B"))
    for views in viewpoint.pooled_passes(confused_from_afar(6, 2)):
        turned = replace(views, scores=views.scores[:, [2, 0, 1]])
        expected = model.log_likelihood(views)[:, [2, 0, 1]]
        np.testing.assert_allclose(read.log_likelihood(turned), expected, atol=0.01)


@pytest.mark.parametrize(
    ("part", "value"),
    [
        ("trust", [0.5]),
        ("trust", [0, 2]),
        ("surest", None),
        ("correction", [[[math.nan] * 3] * 7] * 2),
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, part, value):
    write_model(file := tmp_path / "model.yaml", model)
    file.write_text(yaml.safe_dump(yaml.safe_load(file.read_text()) | {part: value}))
    with pytest.raises(HybridBeliefError, match=f"`{part}` is missing or damaged"):
        read_model(file)


def told_apart_from_the_side(classes=("A", "B")):
    """From the front, two classes both score as a C. They differ only from the left."""
    expected = np.tile([0.45, 0.45, 0.1], (3, 12, 1, 1))
    expected[:, 0] = [0.01, 0.01, 0.98]
    expected[:2, 3, 0] = [[0.9, 0.05, 0.05], [0.05, 0.9, 0.05]]
    correction = np.zeros((1, 7, 3))
    correction[0, -1, 2] = -20.0
    return FittedModel(
        (*classes, "C"), np.array([2.0]), expected, Blend(), correction, np.ones(1), 1.0
    )


def test_the_advice_is_to_look_at_the_side_that_tells(tmp_path):
    write_model(tmp_path / "model.yaml", told_apart_from_the_side())
    slam = Slam(Config(semantic_model=str(tmp_path / "model.yaml")))
    for k in range(4):
        output = Classification("it", {"A": 0.005, "B": 0.005, "C": 0.99})
        slam.update(Frame(float(k), (0.05 * k, 0, 0), (Bearing("it", 0, 2 - 0.05 * k),), (output,)))
    # The object stands at (2, 0) and faces the robot, so its left is toward negative y.
    views = slam.next_views("it")
    assert views[0].pose[:2] == pytest.approx((2, -2), abs=0.1)


def test_the_picture_shows_the_table_and_takes_names_as_text(tmp_path):
    model = told_apart_from_the_side((r"$\nosuch$", "_<b>椅子"))
    first, second = model_figure(model, np.arange(2)).axes
    own = first.lines[0]
    assert own.get_xdata()[own.get_ydata().argmax()] == 90
    assert second.get_title().startswith("_<b>椅子\n")
    save_model_picture(tmp_path / "model.svg", model, np.arange(2))
    assert "<b>" not in (tmp_path / "model.svg").read_text(encoding="utf-8")


def test_from_photographs_to_a_model_and_its_picture(cli, tmp_path, monkeypatch):
    """The example runs with a stand-in for the detector, so torch is not needed."""
    spec = importlib.util.spec_from_file_location(
        "example", ROOT / "examples/calibrate_detector.py"
    )
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))
    for label, name, degrees in np.ndindex(2, 2, 4):
        (folder := tmp_path / ("cow", "dog")[label] / str(name)).mkdir(parents=True, exist_ok=True)
        (folder / f"{90 * degrees}_1.5.jpg").touch()

    def detector(_, classes):
        return lambda path: [0.7 if each == path.parts[-3] else 0.1 for each in classes]

    file = tmp_path / "calibration.csv"
    monkeypatch.setattr(example, "load_detector", detector)
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path), "--out", str(file)])
    example.main()
    assert f"0,cow,{math.pi / 2},1.5,0.7,0.1" in file.read_text().splitlines()
    words = "fit", file, "--out", tmp_path / "model.yaml", "--picture"
    assert "must end in" in cli(*words, tmp_path / "model.txt", status=1)
    assert "16 sightings of 4 objects" in cli(*words, tmp_path / "model.png")
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")

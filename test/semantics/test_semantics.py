"""The likelihood and its integral over heading, against direct evaluation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, estimate, probabilities
from scipy import stats
from scipy.special import logsumexp, softmax

from hybrid_belief_ros import Bearing, Classification, Config, Frame, HybridBeliefError, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.viewpoints import HeadingPrior, Viewpoints
from hybrid_belief_ros.experiments.reliability import final_probabilities
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import ClassScore
from hybrid_belief_ros.semantics.heading import evaluate, integrate
from hybrid_belief_ros.semantics.paper_model import PaperModel
from hybrid_belief_ros.semantics.scores import score_vector
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.world import World

ANGLES = np.linspace(-np.pi, np.pi, 72_000, endpoint=False) + np.pi / 72_000


@pytest.mark.parametrize("amplitude", [0.1, 10, 300, 2e3, 1e4, 1e6])
@pytest.mark.parametrize("prior", [None, HeadingPrior(np.array([0.3, 3.0, -2.0]), 25.0)])
def test_the_heading_integral_resolves_any_peak(amplitude, prior):
    harmonics = np.random.default_rng(3).normal(0, amplitude, (3, 4, 5))
    harmonics[0, 0] = amplitude * np.array([-1.5, 2, 0, -0.5, 0])  # Flat-topped: -(1 - cos)².
    harmonics[1, 1] = 0.0
    waves = [
        np.ones_like(ANGLES),
        np.cos(ANGLES),
        np.sin(ANGLES),
        np.cos(2 * ANGLES),
        np.sin(2 * ANGLES),
    ]
    values = harmonics @ np.array(waves) - np.log(len(ANGLES))
    if prior is not None:
        values += stats.vonmises.logpdf(ANGLES, 25.0, prior.centre[:, None, None]) + np.log(
            2 * np.pi
        )
    found = integrate(harmonics.copy(), prior)
    np.testing.assert_allclose(found.log_psi, logsumexp(values, axis=2), atol=2e-3, rtol=0)
    density = softmax(logsumexp(values, axis=0), axis=1)
    np.testing.assert_allclose(found.resultant, density @ np.array(waves[1:3]).T, atol=5e-3)
    np.testing.assert_allclose(found.sectors.sum(axis=1), 1)
    np.testing.assert_allclose(found.sectors, density.reshape(4, 36, -1).sum(axis=2), atol=0.03)


def test_the_paper_model_is_the_logit_normal_density():
    rng = np.random.default_rng(0)
    scores, headings, model = rng.dirichlet(np.ones(4), 6), rng.uniform(-3, 3, 5), PaperModel(0.7)
    x, y, yaw = rng.normal(0, 2, (3, 5, 6))
    features = np.array([model.features(each) for each in scores])
    found = evaluate(
        model.harmonics(model.statistics(features, np.ones(6), Viewpoints(x, y, yaw))), headings
    )

    h = (1 - np.cos(yaw - headings[:, None])) * np.minimum(1 / np.hypot(x, y), 0.5)
    means = np.eye(4)[:, None, None, :3] * h[..., None]
    expected = (
        stats.norm.logpdf(np.log(scores[:, :3] / scores[:, 3:]), means, 0.7).sum(axis=(2, 3)).T
    )
    np.testing.assert_allclose(found.log_psi, expected - expected[:, 3:], atol=1e-4)


@pytest.mark.long
def test_robust_is_calibrated_at_the_papers_noise_where_the_literal_estimator_is_not():
    worlds = (scenarios.paper(seed=seed, laps=0.3) for seed in range(5000, 5060))
    stated, labels = final_probabilities(worlds)
    robust, literal = (ClassScore.of(stated[name], labels) for name in ("robust", "literal"))
    assert robust.sure >= 0.7 * robust.objects
    assert robust.sure_and_wrong <= 0.01 * robust.sure
    assert literal.sure_and_wrong > 0.01 * literal.sure


def test_an_object_seen_only_from_its_blind_side_is_not_taken_for_the_last_class():
    config = replace(scenarios.paper().config, range_use=True)
    path = np.column_stack([np.arange(10.0), 3 * np.arange(10.0), np.zeros((10, 2))])
    poses = {str(n): np.array([5.0 * n, 6.0, 0.0]) for n in range(5)}
    world = World(config, Truth(path, dict.fromkeys(poses, config.classes[0]), poses), seed=0)
    assert np.median(probabilities(estimate(config, world.frames()))[:, 0]) > 0.01


def test_the_heading_posterior_holds_the_true_heading():
    world = scenarios.loop(objects=10, classes=3, steps=100, sigma=0.05)
    slam = estimate(world.config, world.frames())
    telling = [o for o in slam.objects() if world.truth.classes[o.object_id] != slam.classes[-1]]
    assert telling
    for each in telling:
        spread = np.sqrt(each.covariance[2, 2])
        assert abs(se2.wrap(each.pose[2] - world.truth.poses[each.object_id][2])) < 4 * spread < 1
        assert 1 <= each.effective_samples <= 100.001


@pytest.mark.parametrize("estimator", ["robust", "paper"])
def test_a_measured_heading_is_used(estimator):
    def frame(k):
        sighting = Bearing("a", np.arctan2(2, 3 - k), np.hypot(2, 3 - k), yaw=2.5)
        return Frame(k, (k, 0.0, 0.0), (sighting,), (Classification("a", {"x": 0.5, "y": 0.5}),))

    config = Config(semantic_model="paper", semantic_sigma=0.1, estimator=estimator, yaw_sigma=0.05)
    (found,) = estimate(config, map(frame, range(5))).objects()
    assert found.pose[2] == pytest.approx(2.5, abs=0.1)
    # From this side an x would stand out, so even scores mean a y.
    assert found.probabilities[1] > 0.999


def test_ten_minutes_parked_leave_the_belief_where_the_first_second_put_it():
    rng, slam = np.random.default_rng(0), Slam()
    for k in range(3000):
        scores = dict(zip("abc", rng.dirichlet([6, 3, 1]), strict=True))
        sighting = Bearing("x", rng.normal(0.3, 0.02), rng.normal(2, 0.1))
        slam.update(
            Frame(k / 5, tuple(rng.normal(0, 1e-3, 3)), (sighting,), (Classification("x", scores),))
        )
        if k == 4:
            (first,) = slam.objects()
    (last,) = slam.objects()
    np.testing.assert_allclose(last.probabilities, first.probabilities, atol=1e-9)
    np.testing.assert_allclose(last.covariance, first.covariance, rtol=1e-3, atol=1e-9)


def test_scores_saturate_however_long_a_mistake_persists():
    world = scenarios.loop(objects=4, classes=2, steps=400)
    world = replace(world, classifier=lambda *_: np.array([0.85, 0.15]))
    stated = probabilities(estimate(replace(world.config, semantic_model="scores"), world.frames()))
    assert (stated[:, 0] > 0.85).all()
    assert (stated[:, 0] < 0.95).all()


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ({"a": 0.7}, [0.7, 0.1, 0.1, 0.1]),
        ({"b": 0.5, "a": 0.3}, [0.3, 0.5, 0.1, 0.1]),
        ({"a": 0.1}, [0.25, 0.25, 0.25, 0.25]),
        ({"d": 40, "c": 30, "b": 20, "a": 10}, [0.1, 0.2, 0.3, 0.4]),
    ],
)
def test_top_k_and_unnormalised_scores(scores, expected):
    np.testing.assert_allclose(score_vector(scores, "abcd"), expected)


@pytest.mark.parametrize("model", ["scores", "paper"])
def test_one_certain_frame_rules_no_class_out(model):
    world = scenarios.demo()
    frames = list(world.frames())
    frames[0] = replace(frames[0], classifications=(Classification("B", {"plant": 1.0}),))
    slam = estimate(replace(world.config, semantic_model=model), frames)
    (chair,) = (each for each in slam.objects() if each.object_id == "B")
    assert slam.classes[chair.probabilities.argmax()] == "chair"


def test_a_model_can_be_plugged_in(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    frame = Frame(
        0, (0, 0, 0), (Bearing("x", 0.0, 2.0),), (Classification("x", {"a": 0.9, "b": 0.1}),)
    )
    (found,) = estimate(Config(semantic_model="own_model:FrontOnly"), [frame]).objects()
    assert found.probabilities[0] == pytest.approx(0.45 * 0.9 + 0.55 * 0.5, abs=1e-3)

    class Broken:
        def log_likelihood(self, views):
            return np.full(2, np.nan)

    with pytest.raises(HybridBeliefError, match=r"Broken\.log_likelihood must return finite"):
        estimate(Config(), [frame], model=Broken())
    with pytest.raises(HybridBeliefError, match="not a class with log_likelihood"):
        Slam(Config(semantic_model="math:pi"))

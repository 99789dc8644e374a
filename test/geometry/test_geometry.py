"""The fixed-lag graph and its samples, against GTSAM's batch solution and against simulation."""

from dataclasses import replace

import gtsam
import numpy as np
import pytest
from helpers import estimate, positions, probabilities

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.deferred import finish
from hybrid_belief_ros.core.objects import Assigned, ObjectList
from hybrid_belief_ros.geometry.graph import Graph
from hybrid_belief_ros.geometry.snapshot import mass_in_disc
from hybrid_belief_ros.geometry.solver import linear
from hybrid_belief_ros.geometry.solver.marginal import Marginal
from hybrid_belief_ros.geometry.solver.marginal_prior import MarginalPrior
from hybrid_belief_ros.geometry.solver.variables import Variables
from hybrid_belief_ros.report.scoring import score
from hybrid_belief_ros.sim import scenarios


def path_error(world, slam):
    return score(world.truth, slam.trajectory(), [], ()).path_rmse


def batch_marginals(smoother):
    graph = smoother.history.graph()
    values = finish(smoother.optimum()).values(graph.keyVector())
    return values, gtsam.Marginals(graph, values)


@pytest.mark.parametrize(("steps", "dense_below"), [(10, 500), (70, 500), (70, 0), (260, 500)])
def test_marginalising_keeps_the_batch_means_and_covariances(steps, dense_below, monkeypatch):
    monkeypatch.setattr(linear, "_DENSE_BELOW", dense_below)
    world = scenarios.loop(objects=30, classes=2, steps=steps)
    slam = estimate(replace(world.config, semantic_model="scores", keyframe_lag=8), world.frames())
    graph = slam._map.geometry
    values, marginals = batch_marginals(graph._smoother)
    for each, landmark in zip(slam.objects(), graph._landmarks.items.values(), strict=True):
        expected = marginals.marginalCovariance(landmark.key)
        miss = each.pose[:2] - values.atPoint2(landmark.key)
        assert miss @ np.linalg.solve(expected, miss) < 0.3**2
        np.testing.assert_allclose(each.covariance[:2, :2], expected, atol=0.06 * expected.max())


@pytest.mark.parametrize("solved_again", [False, True])
def test_samples_have_the_joint_covariance_of_the_whole_graph(solved_again):
    world = scenarios.loop(objects=14, classes=2, steps=110)
    graph = Graph(replace(world.config, keyframe_lag=6), ObjectList(), samples=3000)
    for frame in world.frames():
        graph.update(Assigned(frame, {each.object_id: 0 for each in frame.bearings}))
    smoother = graph._smoother
    slots, deviations = (
        finish(smoother.solve_all()).deviations if solved_again else smoother.deviations()
    )
    points = [each.key for each in graph._landmarks.items.values() if each.key in slots][:4]
    pose = smoother.pose_keys[20 if solved_again else -1]
    joint = batch_marginals(smoother)[1].jointMarginalCovariance(gtsam.KeyVector([*points, pose]))
    expected = np.block([[joint.at(a, b) for b in (*points, pose)] for a in (*points, pose)])
    drawn = deviations[np.searchsorted(slots, smoother.variables.slots([*points, pose]))]
    drawn[-3:-1] = gtsam.Rot2(smoother.variables[pose][2]).matrix().T @ drawn[-3:-1]
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(np.cov(drawn) / scale, expected / scale, atol=0.1)


def test_beliefs_after_a_large_loop_closure_match_a_recomputation(tmp_path):
    world = scenarios.loop(objects=40, classes=4, steps=240, seed=2)
    config = replace(world.config, odometry_sigmas=(0.05, 0.05, 0.08), hypotheses_max=2)
    # With one object in view the heading drifts, until the first ones come round again.
    frames = list(replace(world, config=config, nearest=1).frames())
    online = estimate(config, frames[:200])
    before = positions(online)
    for frame in frames[200:]:
        online.update(frame)
    assert np.abs(positions(online)[: len(before)] - before).max() > 3.0

    # Loading solves, samples and scores everything from the measurements, here with a long window.
    online.save(tmp_path / "map.npz")
    scratch = Slam(replace(config, keyframe_lag=1000, seed=1, samples=1000))
    scratch.load(tmp_path / "map.npz")
    np.testing.assert_allclose(probabilities(online), probabilities(scratch), atol=0.02)


def test_the_marginal_priors_jacobian_is_its_slope():
    rng, variables = np.random.default_rng(0), Variables()
    keys = [variables.add(rng.normal(0, 2, size)) for size in (2, 3, 2, 3, 2)]
    root, mean = rng.normal(size=(12, 12)), variables.vector + rng.normal(0, 0.1, 12)
    moments = mean, root @ root.T, np.zeros((12, 0))
    marginal = Marginal(frozenset(keys), np.arange(12), *moments, variables.vector.copy())
    factor, _ = MarginalPrior(marginal, variables).conditional(
        keys[2:], keys[:2], variables.values(keys)
    )
    variables.vector += rng.normal(0, 0.3, 12)
    values = variables.values(keys)
    numerical = [
        (factor.unwhitenedError(values.retract(step)) - factor.unwhitenedError(values)) / 1e-7
        for step in (_step(variables, 1e-7 * unit) for unit in np.eye(12))
    ]
    analytic = factor.linearize(values).jacobian()[0]
    np.testing.assert_allclose(analytic, np.transpose(numerical), atol=1e-4)


def _step(variables, vector):
    step = gtsam.VectorValues()
    for key, size in variables.sizes.items():
        step.insert(key, vector[key : key + size])
    return step


def test_the_map_does_not_swing_far_from_the_start():
    world = scenarios.loop(objects=500, classes=2, steps=500)
    config = replace(world.config, semantic_model="scores", odometry_sigmas=(0.03, 0.03, 0.03))
    slam, poses = Slam(config, choose_hypotheses=False), []
    for frame in replace(world, config=config).frames():
        slam.update(frame)
        poses.append(se2.compose(slam.map_T_odom(), frame.odom_T_base))
    assert np.hypot(*np.diff(poses, axis=0)[:, :2].T).max() < 0.3 + 0.25


@pytest.mark.parametrize("with_range", [True, False])
def test_an_object_recovers_from_a_start_in_the_wrong_place(with_range):
    world = scenarios.loop(objects=8, classes=2, steps=120)
    world = replace(
        world, config=replace(world.config, range_use=with_range, semantic_model="scores")
    )
    frames = list(world.frames())
    victim, donor = (each.object_id for each in frames[0].bearings[:2])
    for k, frame in enumerate(frames[:6]):
        others = [each for each in frame.bearings if each.object_id != victim]
        wrong = [replace(each, object_id=victim) for each in others if each.object_id == donor]
        frames[k] = replace(frame, bearings=(*others, *wrong))
    slam = estimate(world.config, frames)
    assert score(world.truth, slam.trajectory(), slam.objects(), slam.classes).object_rmse < 0.1


def test_good_updates_succeed_after_a_singular_one():
    world = scenarios.loop(objects=8, classes=2, steps=60)
    frames = list(world.frames())
    slam = estimate(world.config, frames[:20])
    # An object on top of the sensor has no bearing to speak of.
    slam.update(replace(frames[20], bearings=(Bearing("here", 0.0, 1e-12),)))
    for frame in frames[21:]:
        slam.update(frame)
    assert path_error(world, slam) < 0.1
    assert all(np.isfinite(each.covariance).all() for each in slam.objects())


@pytest.mark.parametrize("model", ["scores", "paper"])
@pytest.mark.parametrize(
    ("frames", "speed"), [(1, 0.0), (30, 0.0), (150, 0.03)], ids=["once", "parked", "collinear"]
)
def test_an_object_without_parallax_has_a_class_and_a_wide_position(model, frames, speed):
    sighted = (Bearing("x", 0.0),), (Classification("x", {"a": 0.55, "b": 0.45}),)
    run = [Frame(k / 10, (speed * k, 0.0, 0.0), *sighted) for k in range(frames)]
    (found,) = estimate(Config(semantic_model=model), run).objects()
    assert not found.placed
    assert found.probabilities[0] > 0.5
    assert found.covariance[0, 0] > 5.0**2


def test_noisy_bearings_seldom_pull_an_object_onto_the_path():
    ratios = []
    for world in (scenarios.paper(seed=seed, laps=0.2) for seed in range(100, 120)):
        slam = estimate(replace(world.config, semantic_model="scores"), world.frames())
        path, true_path = slam.trajectory()[:, 1:3], world.truth.trajectory[:, 1:3]
        for each in slam.objects():
            true = np.hypot(*(true_path - world.truth.poses[each.object_id][:2]).T).min()
            ratios.append(np.hypot(*(path - each.pose[:2]).T).min() / true)
    assert np.mean(np.array(ratios) < 0.25) <= 0.1


def test_many_triangulated_depths_do_not_lock_in_a_wrong_scale():
    errors = []
    for world in (scenarios.paper(30, 2, 40, seed=seed) for seed in range(3)):
        slam = estimate(replace(world.config, semantic_model="scores"), world.frames())
        sizes = (each[:, 1:3].std(axis=0) for each in (slam.trajectory(), world.truth.trajectory))
        errors.append(abs(np.log(np.divide(*sizes).mean())))
    assert np.mean(errors) < 0.2


def test_an_object_that_is_only_classified_is_somewhere_around_the_robot():
    run = [Frame(0.0, (4.0, 1.0, 0.0), (), (Classification("x", {"a": 0.9, "b": 0.1}),))]
    (found,) = estimate(Config(), run).objects()
    assert found.probabilities[0] == pytest.approx(0.9, abs=0.02)
    assert np.linalg.eigvalsh(found.covariance[:2, :2]).min() > 3.0**2


def test_a_moving_class_does_not_anchor_the_map():
    def frame(k):  # The person keeps pace with the robot, which has only its odometry.
        return Frame(
            k / 10,
            (k / 10, 0.0, 0.0),
            (Bearing("p", 0.0, 2.0),),
            (Classification("p", {"person": 0.9, "box": 0.1}),),
        )

    anchored = estimate(Config(), map(frame, range(50)))
    free = estimate(Config(objects_moving=("person",)), map(frame, range(50)))
    assert anchored.robot().pose[0] < 4.5
    assert free.robot().pose[0] == pytest.approx(4.9)
    assert free.objects()[0].pose[0] == pytest.approx(6.9, abs=0.05)
    assert free.probability_near(["person"], 3.0).lower > 0.85


def test_mass_in_disc_against_simulation():
    rng = np.random.default_rng(1)
    for scale in 0.01, 0.3, 3.0:
        roots, means = rng.normal(0, scale, (12, 2, 2)), rng.normal(0, 1.2, (12, 2))
        points = means[:, None] + rng.normal(size=(12, 100_000, 2)) @ roots.transpose(0, 2, 1)
        found = mass_in_disc(means, roots @ roots.transpose(0, 2, 1), 1.5)
        np.testing.assert_allclose(found, (np.hypot(*points.T) < 1.5).mean(axis=0), atol=0.006)


def test_se2_agrees_with_gtsam():
    a, b = np.random.default_rng(0).normal(0, 2, (2, 3))
    for ours, theirs in (se2.compose, gtsam.Pose2.compose), (se2.between, gtsam.Pose2.between):
        assert gtsam.Pose2(*ours(a, b)).equals(theirs(gtsam.Pose2(*a), gtsam.Pose2(*b)), 1e-12)

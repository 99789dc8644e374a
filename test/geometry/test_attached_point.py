"""A point that enters the marginal prior by its ray, against GTSAM and against sampling."""

import gtsam
import numpy as np
import pytest

from hybrid_belief_ros import Config
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.deferred import finish
from hybrid_belief_ros.geometry.depth import ranged_ray, triangulate
from hybrid_belief_ros.geometry.solver.linear import LinearSystem
from hybrid_belief_ros.geometry.solver.marginal import Marginal
from hybrid_belief_ros.geometry.solver.variables import Variables


def marginal_of(graph, variables):
    keys = sorted(graph.keyVector())
    system = LinearSystem.of(graph, variables, variables.values(keys))
    noise = finish(system.fresh_noise(2, np.random.default_rng(0)))
    return finish(Marginal.of(system, noise, keys, variables))


@pytest.mark.parametrize("seed", range(5))
def test_attaching_a_point_is_like_solving_with_its_sighting(seed):
    rng, variables = np.random.default_rng(seed), Variables()
    start, end = rng.uniform(-3, 3, (2, 3))
    bearing, distance = rng.uniform(-3, 3), rng.uniform(2, 9)
    offset = se2.polar(distance, bearing)
    first, point, second = map(variables.add, (start, se2.transform(start, offset), end))
    graph, noise = gtsam.NonlinearFactorGraph(), gtsam.noiseModel.Diagonal.Sigmas
    graph.addPriorPose2(second, gtsam.Pose2(*end), noise([0.3, 0.1, 0.05]))
    step = gtsam.Pose2(*se2.between(start, end))
    graph.add(gtsam.BetweenFactorPose2(first, second, step, noise([0.1, 0.2, 0.02])))
    turn = se2.rotation(bearing)
    covariance = turn @ np.diag([0.2, 0.01 * distance]) ** 2 @ turn.T
    attached = marginal_of(graph, variables).with_attached(point, first, offset, covariance)

    sighting = gtsam.Rot2(bearing), distance, noise([0.01, 0.2])
    graph.add(gtsam.BearingRangeFactor2D(first, point, *sighting))
    solved = marginal_of(graph, variables)
    assert attached.keys == solved.keys
    for name in "slots", "mean", "origin", "covariance":
        assert getattr(attached, name) == pytest.approx(getattr(solved, name), abs=1e-8)


def test_a_rays_mean_square_error_is_that_of_its_samples():
    ray, point = ranged_ray(Config(range_sigma=0.4, bearing_sigma=0.03), 0, 2.0, 5.0), [-2.0, 4.4]
    errors = ray.sample(100_000, np.random.default_rng(0)) - point
    sampled = errors.T @ errors / len(errors)
    assert ray.mean_square_error(np.array(point)) == pytest.approx(sampled, abs=0.002)


@pytest.mark.parametrize("depth", np.linspace(3.0, 4.0, 7))
def test_a_ray_of_precise_bearings_claims_no_finer_a_depth_than_its_bins(depth):
    poses, true = np.array([[0.0, y, 0.0] for y in (-3.0, -1.5, 0.0)]), np.array([depth, 0.0])
    bearings = np.arctan2(-poses[:, 1], depth)
    ray = triangulate(Config(), 0, poses, bearings, np.full(3, 0.001), np.zeros((2, 3)))
    error = ray.centre - true
    assert error @ np.linalg.solve(ray.mean_square_error(ray.centre), error) < 3**2

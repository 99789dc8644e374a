"""Learning noise, against simulation from known noise."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scenes
from helpers import estimate

from hybrid_belief_ros import Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.geometry import graph


def scaled(config, factor, **changes):
    return replace(
        config,
        odometry_sigmas=tuple(factor * each for each in config.odometry_sigmas),
        bearing_sigma=factor * config.bearing_sigma,
        range_sigma=factor * config.range_sigma,
        **changes,
    )


def sigmas(values):
    return np.r_[values["odometry.sigmas"], values["bearing.sigma"], values["range.sigma"]]


@pytest.mark.parametrize(("association", "factor"), [("tracks", 0.1), ("known", 10)])
@pytest.mark.long
def test_noise_ten_times_off_is_learned_and_the_ellipse_is_honest(association, factor):
    inside = []
    for seed in 3, 4:
        world = scenes.room(2.5, seed, association=association)
        world = replace(world, tracker=None) if association == "known" else world
        slam = Slam(scaled(world.config, factor, noise_learn=True))
        for frame, (_, *true) in zip(world.frames(), world.truth.trajectory, strict=True):
            slam.update(frame)
            miss = (robot := slam.robot()).pose[:2] - true[:2]
            inside.append(miss @ np.linalg.solve(robot.covariance[:2, :2], miss) < 5.991)
        ratios = sigmas(slam.noise()) / sigmas(world.config.to_parameters())
        assert 0.5 < ratios.min() <= ratios.max() < 2
        scenes.assert_each_object_once(world, slam)
    assert np.mean(inside) > 0.85


def test_errors_that_repeat_and_grow_with_range_are_found():
    world = replace(scenes.room(2.5, association="known", range_sigma=1e-3), tracker=None)
    rng, errors, frames = np.random.default_rng(0), np.zeros(12), []
    for frame in world.frames():
        errors = 0.9 * errors + np.sqrt(1 - 0.9**2) * rng.normal(size=12)
        seen = (
            replace(b, range=b.range * (1 + 0.04 * errors[int(b.object_id)]))
            for b in frame.bearings
        )
        frames.append(replace(frame, bearings=tuple(seen)))
    slam = estimate(replace(world.config, noise_learn=True, range_sigma=0.2), frames)
    near, far = slam._map.geometry.noise.sigmas([2.0, 5.0])[:, 1]
    assert (near, far) == pytest.approx((0.08, 0.2), rel=0.4)
    assert far > 1.7 * near
    assert slam.noise()["range.repeats"] > 5 * slam.noise()["bearing.repeats"]
    assert se2.travel(slam.robot().pose, world.truth.trajectory[-1, 1:]) < 0.3


def test_without_learning_wrong_noise_gets_better_values_in_a_warning():
    world = replace(scenes.room(2.0, association="known"), tracker=None)
    assert not estimate(world.config, world.frames()).drops.standing
    warning = estimate(scaled(world.config, 10), world.frames()).drops.standing["noise"]
    assert (
        0.5 < float(re.search(r"range\.sigma ([\d.]+)", warning)[1]) / world.config.range_sigma < 2
    )


def test_settling_weighs_a_long_history_with_the_latest_noise(monkeypatch):
    monkeypatch.setattr(graph, "CHEAP_HISTORY", 10)
    world = replace(scenes.room(1.0, association="known"), tracker=None)
    slam = estimate(scaled(world.config, 2, noise_learn=True), world.frames())
    before = np.trace(slam.robot().covariance)
    assert slam._map.geometry.has_old_weights
    slam.settle()
    assert np.trace(slam.robot().covariance) < before
    assert not slam._map.geometry.has_old_weights

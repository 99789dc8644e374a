"""Loops that are closed by the constellation matcher, and one that has to be opened again."""

from dataclasses import replace

import invariants
import numpy as np
import pytest
import scenes
from scipy.spatial import KDTree

from hybrid_belief_ros import Slam
from hybrid_belief_ros.core import se2, tuning
from hybrid_belief_ros.localisation.constellation import _row_density
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import score
from hybrid_belief_ros.sim.tracker import Tracker
from hybrid_belief_ros.sim.world import World, usual_classifier

CONFIG = replace(
    scenes.CONFIG,
    classes=("pole",),
    odometry_sigmas=(0.03, 0.03, 0.02),
    bearing_sigma=0.02,
    sensor_field_of_view=0.0,
    range_max=4.0,
    association="none",
)
RADIUS = 14.0


@pytest.fixture(autouse=True)
def small(monkeypatch):
    """Most of the map is dormant, as on a campus."""
    monkeypatch.setattr(tuning, "LOCAL_OBJECTS", 25)


def ring(laps, seed, change=None):
    """Identical poles on both sides of an 88 m circle."""
    rng, angles = np.random.default_rng(seed), np.arange(0, laps * 2 * np.pi, 0.7 / RADIUS)
    stamps = 100 + np.arange(len(angles)) / 2
    path = np.column_stack([stamps, se2.polar(RADIUS, angles), se2.wrap(angles + np.pi / 2)])
    aside = np.resize([-1, 1], 80) * rng.uniform(0.7, 3.0, 80)
    spots = se2.polar(RADIUS + aside, (np.arange(80) + rng.uniform(-0.5, 0.5, 80)) * np.pi / 40)
    poses = {str(n): np.append(spot, 0.0) for n, spot in enumerate(spots)}
    truth = Truth(path, dict.fromkeys(poses, "pole"), poses)
    return World(CONFIG, truth, seed, None, usual_classifier(1), Tracker(miss=0.1), change)


@pytest.mark.parametrize("seed", range(2))
def test_a_return_to_dormant_objects_closes_the_loop(seed):
    world = ring(1.4, seed)
    slam = scenes.run(world)
    slam.settle()
    invariants.check(slam)
    assert any(each.closes_loop for each in slam.associations(everything=True).merges)
    assert score(world.truth, slam.trajectory(), [], ()).path_rmse < 0.4
    assert 78 <= len(scenes.mapped(slam)) <= 82
    # What is published agrees with the solve that the path comes from.
    graph = slam._map.geometry
    assert max(np.hypot(*(o.pose[:2] - graph.point(o.object_id)[0])) for o in slam.objects()) < 0.02
    # A dormant object's covariance comes from samples, and is that of the whole graph.
    smoother, objects = slam._map.geometry._smoother, slam.objects()
    assert len(smoother.dormant) > 40
    smoother._most_points = 1000
    slam.settle()
    ratios = [
        np.trace(a.covariance[:2, :2]) / np.trace(b.covariance[:2, :2])
        for a, b in zip(objects, slam.objects(), strict=True)
    ]
    assert 0.6 < min(ratios) <= max(ratios) < 1.6


def test_a_closure_that_later_objects_contradict_is_withdrawn(monkeypatch):
    """The last eight poles of the lap stand just as the first eight do."""
    world = ring(1.6, 2)
    poses = world.truth.poses
    for n in range(8):
        poses[str(72 + n)] = se2.compose([0, 0, -8 * np.pi / 40], poses[str(n)])
    monkeypatch.setattr(tuning, "DRIFT_MARGIN", 5.0)
    slam, errors = Slam(CONFIG), []
    for frame, (_, *true) in zip(world.frames(), world.truth.trajectory, strict=True):
        slam.update(frame)
        invariants.check(slam)
        errors.append(np.hypot(*(se2.compose(slam.map_T_odom(), frame.odom_T_base) - true)[:2]))
    slam.settle()
    assert max(errors) > 7, "the robot was never taken in"
    assert errors[-1] < 0.5
    assert score(world.truth, slam.trajectory(), [], ()).path_rmse < 0.4


def test_an_even_row_is_weak_evidence_of_a_place():
    row = np.column_stack([np.arange(8.0), np.zeros(8)])
    scattered = np.random.default_rng(0).uniform(0, 8, (8, 2))
    of_a_match = 1 / (2 * np.pi * 0.1**2)
    assert _row_density(KDTree(row), 0.1).min() > of_a_match / 3
    assert _row_density(KDTree(scattered), 0.1).max() < of_a_match / 100

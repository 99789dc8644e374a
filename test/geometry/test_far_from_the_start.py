"""Where the map's heading is in doubt, the nearby objects must say nothing of it."""

from dataclasses import replace

import numpy as np
import pytest

from hybrid_belief_ros import Sensor, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.geometry.solver.marginal import Marginal
from hybrid_belief_ros.sim import scenarios


def turning(vector):
    """The marginal of a point, a pose and a point whose only doubt is a turn about the origin."""
    mode = np.ones(7)
    for x in 0, 2, 5:
        mode[x : x + 2] = -vector[x + 1], vector[x]
    covariance, samples = 0.01 * np.outer(mode, mode), np.outer(mode, [0.1, -0.2])
    return Marginal(frozenset({0, 2, 5}), np.arange(7), vector, covariance, samples, vector)


@pytest.mark.parametrize("seed", range(5))
def test_a_turn_of_the_whole_map_is_still_one_at_another_linearisation_point(seed):
    old, new = np.random.default_rng(seed).normal(0, 50, (2, 7))
    found, expected = turning(old).about(new, pivot=2), turning(new)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-9)
    np.testing.assert_allclose(found.deviations, expected.deviations, atol=1e-9)


def from_two_sensors(frames):
    """A second sensor, a little ahead, takes what is on the left. Its keyframes are branches."""
    for frame in frames:
        for name, mount in ("right", (0.0, 0.0, 0.0)), ("left", (0.5, 0.0, 0.0)):
            seen = []
            for each in frame.bearings:
                x, y = se2.polar(each.range, each.bearing) - mount[:2]
                if (y > 0) == (name == "left"):
                    seen.append(replace(each, bearing=np.arctan2(y, x), range=np.hypot(x, y)))
            ids = {each.object_id for each in seen}
            scores = tuple(each for each in frame.classifications if each.object_id in ids)
            rig = {"base_T_sensor": mount, "sensor": Sensor(name)}
            yield replace(frame, bearings=tuple(seen), classifications=scores, **rig)


@pytest.mark.parametrize("rig", [iter, from_two_sensors])
def test_a_doubt_about_the_first_heading_moves_nothing(rig):
    """No sighting can bear on it, so the estimate should be that of a robot without it."""
    world = scenarios.street(70)
    frames, paths = list(rig(world.frames())), []
    for sigma in 0.04, 0.5:
        slam = Slam(replace(world.config, initial_sigmas=(0.1, 0.1, sigma), keyframe_lag=6))
        paths.append([(slam.update(frame), slam.robot().pose)[1] for frame in frames])
    assert np.abs(se2.between(*paths)[:, :2]).max() < 0.1


def test_a_shift_of_the_whole_window_is_no_correction_of_the_robots_pose(monkeypatch):
    world = scenarios.street(30)
    slam, frames = Slam(world.config), list(world.frames())
    for frame in frames:
        slam.update(frame)
    graph = slam._map.geometry
    variables, before = graph._smoother.variables, graph.smooth_T_odom

    def shift():
        variables.vector[list(variables.sizes)] += 5.0

    monkeypatch.setattr(graph._smoother, "solve", shift)
    graph._has_jumped = False
    graph._solve_window()
    np.testing.assert_allclose(graph.smooth_T_odom, before, atol=1e-9)

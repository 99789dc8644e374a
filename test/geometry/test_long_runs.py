"""Solves that are spread over updates, and keyframes that are thinned out. Sizes are small."""

from dataclasses import replace

import numpy as np
import pytest
import scenes
from helpers import estimate, long, positions, probabilities

from hybrid_belief_ros import Slam
from hybrid_belief_ros.association import archive
from hybrid_belief_ros.core import deferred
from hybrid_belief_ros.geometry import scheduler
from hybrid_belief_ros.report.scoring import score
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(scheduler, "_FIRST_THINNING", 200)
    monkeypatch.setattr(archive, "_FIRST_CLEARING_TRACKS", 64)


def room(steps=600, seed=0, **changes):
    world = scenarios.room(objects=30, classes=3, steps=steps, seed=seed)
    changes = {"keyframe_repeats": 2, "hypotheses_max": 2, "samples": 30} | changes
    return replace(world, config=replace(world.config, **changes))


def stored(slam, file):
    slam.save(file)
    with np.load(file) as arrays:
        return len(arrays["keyframes"]), len(arrays["sightings"]), len(arrays["views"])


@pytest.mark.parametrize(
    "changes", [{}, *long({"semantic_model": "scores", "range_use": False})], ids=["paper", "rays"]
)
def test_thinning_bounds_the_map_and_keeps_the_answer(changes, tmp_path):
    # By bearing alone the map's scale is a matter of chance, so one seed says little of the path.
    seeds = range(4 if changes else 1)
    ratios = [check_thinning(room(seed=seed, **changes), tmp_path) for seed in seeds]
    assert np.mean(ratios) < 1.15


def check_thinning(world, tmp_path):
    """Returns the path's error against that of the whole graph."""
    thin = estimate(world.config, world.frames())
    whole = estimate(replace(world.config, keyframe_repeats=0), world.frames())
    sizes, whole_sizes = stored(thin, tmp_path / "thin.npz"), stored(whole, tmp_path / "whole.npz")
    assert (np.array(sizes) < 0.6 * np.array(whole_sizes)).all()
    np.testing.assert_allclose(probabilities(thin), probabilities(whole), atol=0.02)
    assert len(thin.trajectory()) == 600
    errors = [score(world.truth, o.trajectory(), o.objects(), o.classes) for o in (thin, whole)]
    # A solve of the whole graph has 2 laps of the 15 to go by.
    assert errors[0].object_rmse < (15 / 2) ** 0.5 * errors[1].object_rmse

    (loaded := Slam(world.config)).load(tmp_path / "thin.npz")
    np.testing.assert_allclose(loaded.trajectory(), thin.trajectory(), atol=0.01)
    np.testing.assert_allclose(probabilities(loaded), probabilities(thin), atol=0.03)
    other = replace(world.config, bearing_sigma=0.05, semantic_sigma=0.5)
    (loaded := Slam(other)).load(tmp_path / "thin.npz")
    assert score(world.truth, loaded.trajectory(), loaded.objects(), ()).object_rmse < 0.1
    return errors[0].path_rmse / errors[1].path_rmse


@pytest.mark.long
def test_behind_a_tracker_old_tracks_keep_their_verdicts_and_a_saved_map_goes_on(tmp_path):
    """The sizes rise and fall between thinnings, so the run spans several."""
    world = room(1500, association="tracks", semantic_model="scores")
    world = replace(world, tracker=Tracker(0.35))
    frames = list(world.frames())
    slam = estimate(world.config, frames[:1400])
    tracks = slam.associations(everything=True).tracks
    assert {each.track_id for each in tracks} == {
        b.object_id for f in frames[:1400] for b in f.bearings
    }
    assert len(slam._map.association.labels.tracks) < 0.5 * len(tracks)
    assert stored(slam, tmp_path / "map.npz")[0] < 0.5 * 1400
    (loaded := Slam(world.config)).load(tmp_path / "map.npz")
    for frame in frames[1400:]:
        slam.update(frame)
        loaded.update(frame)
    found = scenes.track_score(world, slam)
    assert (found.idf1 > 0.99, found.sure_and_wrong) == (True, 0)
    np.testing.assert_allclose(positions(loaded), positions(slam), atol=0.1)


def test_a_spread_solve_is_honest_meanwhile_and_ends_as_one_done_at_once(monkeypatch):
    squares, spread_updates = [], 0
    for seed in range(3):
        world = scenarios.loop(objects=30, classes=2, steps=195, seed=seed)
        config = replace(world.config, odometry_sigmas=(0.05, 0.05, 0.04), semantic_model="scores")
        frames = list(replace(world, config=config, nearest=2).frames())
        monkeypatch.setattr(deferred, "_BUDGET", 600.0)
        slam = Slam(config)
        for frame, (_, *true) in zip(frames, world.truth.trajectory, strict=True):
            slam.update(frame)
            if slam._map.geometry.is_solving:
                spread_updates += 1
                miss = (robot := slam.robot()).pose[:2] - true[:2]
                squares.append(miss @ np.linalg.solve(robot.covariance[:2, :2], miss))
        slam.settle()
        monkeypatch.setattr(deferred, "_BUDGET", np.inf)
        for each, other in zip(slam.objects(), estimate(config, frames).objects(), strict=True):
            miss = each.pose[:2] - other.pose[:2]
            assert miss @ np.linalg.solve(other.covariance[:2, :2], miss) < 1.0
    assert spread_updates > 30
    assert np.mean(np.array(squares) < 5.991) > 0.85

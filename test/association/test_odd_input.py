"""Input that is unusual but sound, behind a tracker."""

from dataclasses import replace

import invariants
import numpy as np
import pytest

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam
from hybrid_belief_ros.geometry import graph

POST = ("post", (5.0, -2.0))
CONFIG = Config(association="tracks")


def frame(k, *things, scores=None):
    """On a drive along x. Each thing has an id and a position."""
    offsets = {name: np.subtract(place, (k / 20, 0)) for name, place in things}
    bearings = tuple(Bearing(n, np.arctan2(y, x), np.hypot(x, y)) for n, (x, y) in offsets.items())
    outputs = tuple(Classification(name, scores) for name in offsets if scores)
    return Frame(k / 5, (k / 20, 0, 0), bearings, outputs)


def feed(slam, frames):
    for each in frames:
        slam.update(each)
        invariants.check(slam)
    return slam


@pytest.mark.parametrize("named_at", [3, 4, 5])
def test_classes_that_are_named_late(named_at):
    scores = {"a": 0.9, "b": 0.1}
    frames = (frame(k, POST, scores=scores if k >= named_at else None) for k in range(12))
    (found,) = feed(Slam(CONFIG), frames).objects()
    assert found.probabilities[0] > 0.8


@pytest.mark.parametrize("scores", [{"a": 1.0}, {"a": 0.6}])
def test_an_object_that_was_first_only_glimpsed_is_listed_once(scores):
    seen = (
        frame(k, POST, *[("p", (4.0, 2.0))] * (k == 2 or k > 28), scores=scores) for k in range(50)
    )
    assert len(feed(Slam(CONFIG), seen).objects()) == 2


def test_a_map_with_no_classes_is_loaded_saved_and_woken_in(tmp_path):
    feed(Slam(CONFIG), (frame(k, POST) for k in range(20))).save(file := tmp_path / "map.npz")
    (slam := Slam(CONFIG)).load(file)
    slam.save(file)
    (slam := Slam(replace(CONFIG, mode="localization"))).load(file, (1.0, 0, 0))
    for k in range(20, 50):
        slam.update(frame(k, POST, scores={"a": 0.9, "b": 0.1}))
    assert slam.robot().pose == pytest.approx((49 / 20, 0, 0), abs=0.1)


def test_two_boxes_of_one_thing_split_its_belief():
    box = Bearing("", 0.2, 3.0, elevation=0.0, box=(1.0, 1.0, 1.0, 0.0))
    outputs = Classification("", {"a": 0.9, "b": 0.1}), Classification("", {"a": 0.1, "b": 0.9})
    frames = (Frame(k / 5, (0, 0, 0), (box, box), outputs) for k in range(10))
    (found,) = feed(Slam(CONFIG), frames).objects()
    assert found.probabilities == pytest.approx([0.5, 0.5], abs=0.01)


def test_an_object_that_is_half_hidden_from_one_side_is_published_at_its_centre():
    """A camera circles a 1 m ball at the origin. Half the time it sees only the left half."""
    frames = []
    for k, angle in enumerate(np.linspace(0, 2 * np.pi, 120)):
        pose = 4 * np.cos(angle), 4 * np.sin(angle), angle + np.pi
        bearing, width = (1 / 16, 1 / 8) if angle < 3 else (0.0, 1 / 4)
        seen = Bearing("ball", bearing, elevation=0.0, box=(width, width, 1 / 4, np.nan))
        frames.append(Frame(k / 5, pose, (seen,)))
    slam = feed(Slam(replace(CONFIG, odometry_sigmas=(1e-3,) * 3, bearing_sigma=0.02)), frames)
    (found,) = slam.objects()
    landmark, _ = slam._map.geometry.point("ball")
    assert np.hypot(*found.pose[:2]) < 0.5 * np.hypot(*landmark)


def test_a_range_of_nearly_zero_is_taken_as_none_and_the_user_is_told():
    frames = [frame(k, ("post", (3.0, -1.5)), scores={"post": 0.9}) for k in range(60)]
    tiny = [replace(f, bearings=(replace(f.bearings[0], range=0.003),)) for f in frames]
    slam = feed(Slam(CONFIG), tiny)
    assert [each.pose[:2].tolist() for each in slam.objects()] == [
        pytest.approx([3, -1.5], abs=0.2)
    ]
    assert "in metres" in slam.drops.lines()[0]


def test_a_long_history_skips_keyframes_in_a_crowd_and_keeps_the_map(monkeypatch):
    monkeypatch.setattr(graph, "CHEAP_HISTORY", 20)
    things = [(f"t{n}", (2.0 + n, 3.0 * (-1) ** n)) for n in range(12)]
    frames = [frame(2 * k, *things, scores={"post": 0.9, "bin": 0.1}) for k in range(100)]
    slam = feed(Slam(CONFIG), frames)
    assert slam._map.geometry.keyframe_count < 50
    places = [each.pose[:2] for each in slam.objects()]
    np.testing.assert_allclose(places, [place for _, place in things], atol=0.01)
    np.testing.assert_allclose(slam.trajectory()[:, 1], np.arange(100) / 10, atol=0.01)

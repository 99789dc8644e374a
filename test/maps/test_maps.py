"""Saving and loading."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_near, estimate, positions, probabilities, read_objects

from hybrid_belief_ros import Config, HybridBeliefError, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.sim import scenarios

WORLD = scenarios.demo()
FRAMES = list(WORLD.frames())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    estimate(WORLD.config, FRAMES[:80]).save(file := tmp_path_factory.mktemp("maps") / "map.npz")
    return file


@pytest.mark.parametrize(
    "changes", [{}, {"semantic_model": "scores", "range_use": False, "objects_moving": ("plant",)}]
)
@pytest.mark.parametrize("stop", [2, 30, 90])
def test_a_loaded_run_ends_as_an_unbroken_one(changes, stop, tmp_path):
    config = replace(WORLD.config, **changes)
    first, second = estimate(config, FRAMES[:stop]), Slam(config)
    first.save(tmp_path / "map.npz")
    second.load(tmp_path / "map.npz")
    assert {h.classes for h in second.belief().hypotheses} == {
        h.classes for h in first.belief().hypotheses
    }
    for frame in FRAMES[stop:]:
        first.update(frame)
    for frame in FRAMES:  # What the map already holds is not counted again.
        second.update(frame)
    assert second.drops.counts == {"frame is already in the loaded map": stop}
    np.testing.assert_allclose(positions(second), positions(first), atol=0.03)
    np.testing.assert_allclose(probabilities(second), probabilities(first), atol=0.01)
    np.testing.assert_allclose(second.trajectory()[:, :3], first.trajectory()[:, :3], atol=0.03)


@pytest.mark.parametrize("later", [0.0, 1000.0])
def test_a_pose_lets_in_what_seems_the_same_run_with_a_warning(later, tmp_path):
    estimate(WORLD.config, FRAMES[:20]).save(file := tmp_path / "map.npz")
    (slam := Slam(WORLD.config)).load(file, (0.0, 0.0, 0.0))
    for frame in FRAMES[:10]:
        slam.update(replace(frame, stamp=frame.stamp + later, via=()))
    assert not slam.drops.counts
    assert ("counts twice" in str(slam.health())) == (not later)
    slam.reset()
    assert "counts twice" not in str(slam.health())


@pytest.mark.parametrize("start", [80, 20])
def test_after_a_reboot_it_resumes_from_the_last_or_a_given_pose(start, saved):
    slam = Slam(WORLD.config)
    slam.load(
        saved, None if start == 80 else tuple(WORLD.truth.trajectory[start, 1:] + [0.2, -0.2, 0.1])
    )
    for frame in FRAMES[start : start + 30]:
        odom_T_base = tuple(se2.between(FRAMES[start].odom_T_base, frame.odom_T_base))
        slam.update(replace(frame, stamp=frame.stamp - 90, odom_T_base=odom_T_base))
    assert se2.travel(slam.robot().pose, WORLD.truth.trajectory[start + 29, 1:]) < 0.3
    assert len(slam.trajectory()) == 110


def rewritten(**changes):
    def damage(source, target):
        arrays = dict(np.load(source))
        np.savez(
            target, **arrays | {name: change(arrays[name]) for name, change in changes.items()}
        )

    return damage


def flipped(source, target):
    content = bytearray(source.read_bytes())
    content[len(content) // 2] ^= 1
    target.write_bytes(content)


def header(**changes):
    return rewritten(
        header=lambda old: np.frombuffer(
            json.dumps(json.loads(old.tobytes()) | changes).encode(), np.uint8
        )
    )


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda source, target: None, "No such file"),
        (lambda source, target: target.write_bytes(source.read_bytes()[:3000]), "damaged"),
        (flipped, "damaged"),
        (rewritten(poses=lambda _: np.array([print], dtype=object)), "damaged"),
        (rewritten(poses=lambda old: old * np.nan), "poses is not finite"),
        (rewritten(sightings=lambda old: old + 1000), "does not hold"),
        (header(version=4), "needs a newer release"),
        (header(classes=list("wxyz")), "has the classes"),
        (header(features="scores"), "semantic.model"),
    ],
)
def test_a_damaged_file_is_refused_and_the_map_kept(damage, cause, saved, tmp_path):
    slam = estimate(WORLD.config, FRAMES[:5])
    before = slam.belief()
    damage(saved, tmp_path / "map.npz")
    with pytest.raises(HybridBeliefError, match=cause):
        slam.load(tmp_path / "map.npz")
    assert slam.belief() == before


def test_save_load_and_reset_in_replay(cli, run_folder, tmp_path):
    def replay(name, *words):
        cli("replay", run_folder, "--out", tmp_path / name, "--no-report", *words)
        return read_objects(tmp_path / name)

    whole = replay("whole", "--save", tmp_path / "map.npz", "--set", "map.checkpoint=1")
    for found, expected in zip(
        replay("loaded", "--load", tmp_path / "map.npz"), whole, strict=True
    ):
        assert_near(found, expected, 0.01)
    assert len(replay("reset", "--reset-at", 105.7)[0]) < len(whole[0])


def test_a_map_of_format_version_1_opens_whole():
    slam = Slam(Config(odometry_sigmas=(0.03, 0.02, 0.015), bearing_sigma=0.02, range_sigma=0.05))
    slam.load(ROOT / "test" / "data" / "map_v1.npz")
    expected = json.loads((ROOT / "test" / "data" / "map_v1.json").read_text())
    assert list(slam.classes) == expected["classes"]
    assert len(slam.trajectory()) == expected["readings"]
    assert sorted(list(h.classes) for h in slam.belief().hypotheses) == expected["hypotheses"]
    assert_near({o.object_id: o.pose[:2] for o in slam.objects()}, expected["positions"], 0.02)
    assert_near(
        {o.object_id: o.probabilities for o in slam.objects()}, expected["probabilities"], 0.02
    )

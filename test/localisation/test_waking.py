"""Waking in a saved map, being carried off, and leaving the map as it is."""

from dataclasses import replace

import numpy as np
import pytest
import scenes
from helpers import ROOT
from scenes import feed

from hybrid_belief_ros import Bearing, Classification, HybridBeliefError, Slam, read_frames
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.maps import submap
from hybrid_belief_ros.maps.hybrid_map import HybridMap
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.sim.scenarios import hall, waking

WORLD, MODES = hall(0), ["mapping", "localization"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    scenes.run(WORLD).save(file := tmp_path_factory.mktemp("hall") / "map.npz")
    return file


def loaded(file, mode, pose=None, **changes):
    (slam := Slam(replace(WORLD.config, mode=mode, **changes))).load(file, pose)
    return slam


def layout(slam):
    return {o.object_id: [*o.pose, *o.probabilities, o.existence] for o in slam.objects()}


@pytest.mark.parametrize(
    ("mode", "changes"),
    [
        ("mapping", {}),
        ("localization", {"range_use": False}),
        ("localization", {"association": "none"}),
    ],
)
def test_it_is_lost_and_changes_nothing_until_it_finds_itself(saved, mode, changes):
    slam, (frames, poses) = loaded(saved, mode, **changes), waking(WORLD, 40, 70)
    before = layout(slam)
    assert feed(slam, frames[:2]) == [True, True]
    for ask in slam.robot, slam.map_T_odom, lambda: slam.probability_near(["person"], 1.0):
        with pytest.raises(HybridBeliefError, match="lost"):
            ask()
    for frame in frames[2:]:
        assert layout(slam) == before or not (slam.location().lost or mode == "localization")
        slam.update(frame)
    assert slam.location().probability > 0.99
    assert se2.travel(slam.robot().pose, poses[-1]) < 0.5
    assert se2.travel(slam.trajectory()[-70:, 1:], poses).max() < 0.6
    assert len(scenes.mapped(slam)) <= 25


def test_a_place_that_is_not_on_the_map(saved):
    slam = loaded(saved, "mapping")
    before = layout(slam)
    assert all(feed(slam, waking(hall(50), 0, 100)[0]))
    assert layout(slam) == before
    assert "lost" in slam.drops.standing


@pytest.mark.long
def test_two_identical_rooms(tmp_path):
    """The map is made in one, and then along a corridor with nothing to see, in the other."""
    truth, shift = WORLD.truth, np.array([30.0, 0, 0])
    lap = truth.trajectory[:126]
    corridor = np.column_stack([np.zeros(60), np.linspace(lap[-1, 1:], lap[0, 1:] + shift, 60)])
    path = np.vstack([lap, corridor, lap + np.r_[0, shift]])
    path[:, 0] = 100 + np.arange(len(path)) / 4
    both = replace(
        truth,
        trajectory=path,
        classes=truth.classes | {f"{n}b": c for n, c in truth.classes.items()},
        poses=truth.poses | {f"{n}b": p + shift for n, p in truth.poses.items()},
    )
    scenes.run(replace(WORLD, truth=both)).save(tmp_path / "map.npz")
    slam = loaded(tmp_path / "map.npz", "localization")
    assert all(feed(slam, waking(WORLD, 0, 100)[0]))
    (first, one), (second, other), *_ = slam.location().rivals
    assert np.hypot(*(first - second)[:2]) == pytest.approx(30, abs=2)
    assert one + other > 0.99


@pytest.mark.parametrize(
    ("mode", "steps"), [("mapping", 8), ("localization", 50)], ids=["2 m", "across"]
)
def test_carried_off_it_says_so_and_recovers_with_the_map_unbent(saved, mode, steps):
    slam, (early, _), (late, poses) = (
        loaded(saved, mode),
        waking(WORLD, 0, 50),
        waking(WORLD, 50 + steps, 80, seed=2),
    )
    before = layout(slam)
    assert not feed(slam, early)[-1]
    end = early[-1]
    lost = feed(
        slam,
        (
            replace(
                f,
                stamp=end.stamp + 4 + n / 4,
                odom_T_base=tuple(se2.compose(end.odom_T_base, f.odom_T_base)),
            )
            for n, f in enumerate(late)
        ),
    )
    assert any(lost)
    assert se2.travel(slam.robot().pose, poses[-1]) < 0.5
    after = layout(slam)
    assert (
        max(np.hypot(*np.subtract(after[n], before[n])[:2]) for n in before.keys() & after.keys())
        < 0.2
    )
    assert len(scenes.mapped(slam)) == 24


@pytest.mark.parametrize("mode", MODES)
def test_a_given_pose_holds_at_once(saved, mode):
    frames, poses = waking(WORLD, 20, 30)
    given, told = loaded(saved, mode, poses[0] + 0.15), loaded(saved, mode)
    told.update(frames[0])
    told.relocate(poses[1] + 0.15)
    for slam in given, told:
        assert not any(feed(slam, frames[1:] if slam is told else frames))
        assert se2.travel(slam.robot().pose, poses[29]) < 0.3


def test_mapping_goes_on_beyond_the_map(tmp_path):
    scenes.run(WORLD, list(WORLD.frames())[:45]).save(tmp_path / "map.npz")
    slam = loaded(tmp_path / "map.npz", "mapping")
    lost = feed(slam, waking(WORLD, 5, 140)[0])
    assert not any(lost[lost.index(False) :])
    assert len(scenes.mapped(slam)) == 24


def test_the_submap_stays_small_and_starts_afresh_without_a_burst_of_work(saved, monkeypatch):
    monkeypatch.setattr(submap, "_MOST_KEYFRAMES", 40)
    slam, update, calls, sizes = loaded(saved, "localization"), HybridMap.update, [], []
    monkeypatch.setattr(HybridMap, "update", lambda *given: calls.append(1) or update(*given))
    for frame in waking(WORLD, 0, 120)[0]:
        calls.clear()
        slam.update(frame)
        assert len(calls) <= 2
        sizes.append(slam._router.live.geometry.keyframe_count)
    overlap = 21  # Frames in five seconds.
    assert max(sizes) <= 41 + overlap
    assert min(sizes[overlap:]) >= overlap


def test_a_passer_by_counts_in_localization(saved, monkeypatch):
    monkeypatch.setattr(submap, "_MOST_KEYFRAMES", 40)
    slam, (frames, poses) = loaded(saved, "localization"), waking(WORLD, 0, 120)
    assert not any(feed(slam, frames[:-3])[40:])
    assert slam.probability_near(["person"], 0.45).upper < 0.2
    for each in frames[-3:]:
        person = (Bearing("p", 0.0, 0.2),), (Classification("p", {"person": 1.0}),)
        slam.update(replace(each, bearings=person[0], classifications=person[1]))
    there = se2.transform(poses[-1], [0.2, 0])
    assert slam.probability_near(["person"], 0.45).upper > 0.8
    assert slam.probability_near(["person"], 0.45, there).upper > 0.7
    grid = slam.risk_grid(["person"], 0.45)
    column, row = ((there - grid.origin) / grid.resolution).astype(int)
    assert grid.upper[row, column] > 0.7
    assert se2.travel(slam.trajectory()[:, 1:], poses).max() < 0.4
    assert len(slam.objects()) == 24


@pytest.mark.parametrize("association", ["known", "tracks"])
def test_a_map_of_the_first_release(association, cli, tmp_path):
    release = ROOT / "test/data/release_0.1.0"
    content = (file := release / "maps/paper.npz").read_bytes()
    cli("simulate", "--out", run := tmp_path / "run", "--seed", 5)
    settings = ["mode=localization", f"association={association}"]
    (slam := Slam(config := load_config(run / "params.yaml", settings))).load(file)
    before = layout(slam)
    assert not feed(slam, read_frames(run, config))[-1]
    assert layout(slam) == before
    words = [word for each in settings for word in ("--set", each)]
    cli(
        "replay",
        run,
        "--params",
        run / "params.yaml",
        *words,
        "--load",
        file,
        "--out",
        tmp_path / "out",
        "--bag",
    )
    found = np.loadtxt(tmp_path / "out/trajectory.tum")[-1, 1:3]
    true = np.loadtxt(run / "truth_trajectory.csv", delimiter=",", skiprows=1)[-1, 1:3]
    assert np.hypot(*(found - true)) < 0.5
    assert file.read_bytes() == content

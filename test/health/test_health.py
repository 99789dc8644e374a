"""Passing faults, the findings, and what the safety answer makes of them."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import scenes
from helpers import estimate
from test_calibration import SIGMAS, codes, path_error

from hybrid_belief_ros import Bearing, Classification, Config, Frame, HybridBeliefError, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.inputs import Odometry
from hybrid_belief_ros.correction.jumps import JumpDetector
from hybrid_belief_ros.correction.stillness import LandmarkView
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.faults import Faults, with_stop

CLASSES = ("person", *(f"class_{n}" for n in range(79)))


def tracked(laps=1.2, stop=0.0, **faults):
    world = scenes.square(laps, association="tracks", odometry_sigmas=SIGMAS, range_sigma=0.04)
    truth = replace(world.truth, trajectory=with_stop(world.truth.trajectory, 110.0, stop))
    return replace(world, truth=truth, faults=Faults(**faults))


@pytest.mark.parametrize(
    ("faults", "code"),
    [
        ({"jump": (112.0, 1.5, -1.0, 0.3)}, "odometry_jump"),
        ({"spin": (110.0, 113.0), "stop": 3.0}, "wheel_spin"),
        ({"frozen": (110.0, 114.0)}, "frozen_sensor"),
    ],
)
def test_a_passing_fault_is_named_and_does_no_harm(faults, code):
    slam = scenes.run(world := tracked(**faults))
    slam.settle()
    assert (slam.health()["ok"], codes(slam)) == (True, [code])
    assert code in slam.drops.standing
    assert path_error(world, slam) < 0.1
    assert len(scenes.mapped(slam)) <= len(world.truth.poses)


def test_a_sudden_start_is_given_back():
    jumps, steps = JumpDetector(), [np.zeros(3)] * 10 + [np.array([0.7, 0.0, 0.0])] * 10
    assert sum(jumps.take(step, 0.1).step for step in steps) == pytest.approx([7.0, 0.0, 0.0])


def test_questions_are_refused_while_the_sensor_is_frozen():
    world = tracked(0.7, frozen=(110.0, 114.0))
    slam, refused = Slam(world.config), []
    for frame in world.frames():
        slam.update(frame)
        try:
            slam.probability_near(["chair"], 1.0)
        except HybridBeliefError as error:
            refused.append((frame.stamp, "frozen" in str(error)))
        if frame.stamp == 113.0:
            assert not slam.health()["ok"]
            with pytest.raises(HybridBeliefError, match="frozen"):
                slam.risk_grid(["chair"], 1.0)
    assert refused == [(pytest.approx(110.6 + n / 5), True) for n in range(18)]


def test_a_simulated_robot_that_circles_an_object_is_not_frozen():
    seen = (Bearing("a", math.pi / 2, 2.0),), (Classification("a", {"x": 0.7, "y": 0.3}),)
    angles = np.arange(0, 6, 0.1)
    frames = (Frame(a, (*se2.polar(2.0, a), se2.wrap(a + math.pi / 2)), *seen) for a in angles)
    assert codes(estimate(Config(), frames)) == []


def one_person(config, distance, scores):
    slam, outputs = Slam(config), (Classification("p", scores),) if scores else ()
    for n in range(8):
        slam.update(Frame(n / 5, (0.0, 0.0, 0.0), (Bearing("p", 0.2, distance),), outputs))
    return slam


@pytest.mark.parametrize("association", ["known", "tracks"])
@pytest.mark.parametrize("scores", [{"person": 0.0}, None])
def test_a_sighting_with_no_score_counts_among_many_classes(association, scores):
    config = Config(classes=CLASSES, association=association, range_sigma=0.05)
    assert one_person(config, 1.5, scores).probability_near(["person"], 2.0).upper > 0.5
    assert one_person(config, 5.0, scores).probability_near(["person"], 2.0).upper < 0.01


@pytest.mark.parametrize(("gain", "reported"), [(1.8, 2.9), (0.5, 1.6)])
def test_the_answer_covers_both_the_odometry_and_the_range(gain, reported):
    """Either way the person is at 1.6 m if one of them is right, and far off if the other is."""
    config = Config(classes=CLASSES[:2], range_sigma=0.02, range_gain=gain, noise_learn=True)
    slam = one_person(config, reported, {"person": 0.9})
    lower, upper = slam.probability_near(["person"], 2.0)
    assert lower < 0.01 < 0.8 < upper
    grid = slam.risk_grid(["person"], 2.0)
    assert grid.upper[tuple(int(-each / grid.resolution) for each in grid.origin[::-1])] > 0.8
    assert (slam.health()["ok"], codes(slam)) == (False, ["range_scale"])


@pytest.mark.parametrize("factor", [1e-3, 1e2, 1e3])
def test_depth_in_the_wrong_units_is_named(factor):
    slam = one_person(Config(classes=CLASSES[:2]), 1.5 * factor, {"person": 0.9})
    (finding,) = slam.health()["findings"]
    assert (finding["code"], "millimetres" in finding["message"]) == ("range_scale", True)
    try:
        assert slam.probability_near(["person"], 2.0).upper > 0.5
    except HybridBeliefError as error:
        assert "units" in str(error)  # noqa: PT017


@pytest.mark.parametrize("association", ["known", "tracks"])
def test_a_mirrored_sensor_is_named(association):
    world = tracked(1.2)
    frames = (
        replace(o, bearings=tuple(replace(b, bearing=-b.bearing) for b in o.bearings))
        for o in world.frames()
    )
    slam = estimate(replace(world.config, association=association), frames)
    assert (slam.health()["ok"], codes(slam)[0]) == (False, "mirrored")
    assert "turn_gain" not in codes(slam)


def test_ids_that_are_mixed_up_give_a_poor_fit_and_wider_answers():
    world, rng = replace(tracked(1.0), tracker=None), np.random.default_rng(0)
    frames = [
        replace(o, bearings=tuple(replace(b, object_id=str(rng.integers(12))) for b in o.bearings))
        for o in world.frames()
    ]
    slam = estimate(replace(world.config, association="known"), frames)
    assert (slam.health()["ok"], "poor_fit" in codes(slam)) == (False, True)
    nearest = min(each.range for each in frames[-1].bearings)
    lower, upper = slam.probability_near(slam.classes, nearest - 0.3)
    assert (lower, upper > 0.9) == (0, True)
    slam.reset()
    assert "poor_fit" not in codes(slam)


def test_replay_writes_the_findings_and_says_them(cli, tmp_path):
    world = tracked(0.7, frozen=(110.0, 114.0))
    write_run_folder(tmp_path, world.messages(), world.config.classes)
    printed = cli("replay", tmp_path, "--set", "association=tracks", "--out", tmp_path / "out")
    health = json.loads((tmp_path / "out/health.json").read_text())
    (frozen,) = (each for each in health["findings"] if each["code"] == "frozen_sensor")
    assert frozen["message"] in printed
    assert frozen["message"] in (tmp_path / "out/report.html").read_text()
    assert "health: ok, with findings" in printed


def among_posts(steps, pose_at, period=0.1, spacing=1.7, **changes):
    """Drives along x at 1 m/s between two rows of posts. `pose_at` gives the odometry at a time."""
    rng, slam = np.random.default_rng(0), Slam(Config(classes=CLASSES[:2], **changes))
    for n in range(steps):
        seen_at, stamp = n * period - slam.config.sensor_delay, 100 + n * period
        posts = {f"{k} {y}": (k * spacing - seen_at, y) for k in range(60) for y in (-2.0, 2.5)}
        seen = tuple(
            Bearing(name, math.atan2(y, x) + rng.normal(0, 0.005), math.hypot(x, y))
            for name, (x, y) in posts.items()
            if 0 < x < 4
        )
        scores = tuple(Classification(each.object_id, {"person": 0.9}) for each in seen)
        reading = replace(pose_at(n * period), stamp=stamp)
        slam.update(Frame(stamp, reading.pose, seen, scores, via=(reading,)))
    return slam


SHARP = {"noise_learn": True, "bearing_sigma": 0.005, "range_sigma": 0.03}


def test_evenly_spaced_posts_are_no_wheel_spin():
    slam = among_posts(25, lambda t: Odometry(0, (t, 0, 0)), 1.0, 1.0, association="none", **SHARP)
    assert slam.robot().pose[0] == pytest.approx(24, abs=0.3)
    assert "wheel_spin" not in codes(slam)


def test_a_pose_that_is_repeated_between_updates_is_no_jump():
    steps = [np.zeros(3)] * 40 + [np.eye(3)[0] * (n % 5 == 0) / 4 for n in range(100)]
    jumps = JumpDetector()
    assert sum(jumps.take(step, 0.05).step for step in steps) == pytest.approx([5.0, 0.0, 0.0])


def test_a_jump_is_still_reported_if_the_next_step_is_only_unusual():
    slam = Slam(Config(association="tracks"))
    for n, x in enumerate(np.cumsum([0.05] * 10 + [5.0, 0.22] + [0.05] * 5).tolist()):
        slam.update(Frame(100 + n / 10, (x, 0.0, 0.0)))
    assert slam.robot().pose[0] < 2
    assert "odometry_jump" in [each["code"] for each in slam.health()["findings"]]
    with pytest.raises(HybridBeliefError, match="3 finite numbers"):
        slam.relocate(("x", 0, 0))


def refutes_odometry(bearings, depths, seen, step):
    measured = np.column_stack([bearings, np.full(len(depths), np.nan)])
    parts = measured, np.full(measured.shape, 0.002), np.array(depths), [*"abcd"[: len(depths)]]
    before = LandmarkView(0.0, np.zeros(3), *parts, np.ones(len(depths), dtype=bool))
    frame = Frame(0.5, step, tuple(Bearing("", each) for each in seen))
    return before.compare(frame, np.array(step), Config(association="none", range_use=False))[1]


def test_bearings_that_stay_the_same_for_another_reason_are_no_wheel_spin():
    aside, depths = [0.7, 1.0, 1.3, 1.6], [2.6, 3.4, 3.9, 4.0]
    assert refutes_odometry(aside, depths, aside, (0.4, 0.0, 0.0))
    # The robot circles them, and their depths are a little off.
    assert not refutes_odometry(aside, depths, aside, (0.4, 0.0, 0.09))
    # One sighting stands for one landmark only.
    assert not refutes_odometry([-0.4, 0.19, 0.19], [16.0, 0.6, 0.2], [0.01, 0.19], (3.0, 0.1, 0.1))


@pytest.mark.parametrize("seed", range(6))
def test_a_map_from_few_sightings_is_judged_too(seed):
    rng, slam = np.random.default_rng(seed), Slam(Config(classes=CLASSES[:2], association="tracks"))
    for n in range(60):
        ghost = Bearing(str(n), rng.uniform(-3, 3), rng.uniform(2, 25))
        slam.update(Frame(100.0 + n, (n, 0, 0), (ghost,)))
        assert n > 20 or slam.health()["ok"]
    assert "poor_fit" in codes(slam)


def test_odometry_that_hangs_is_named():
    slam = among_posts(90, lambda t: Odometry(0, (min(t, 4.0), 0, 0)), range_sigma=0.05)
    assert (slam.health()["ok"], "frozen_odometry" in codes(slam)) == (False, True)


def test_a_hang_is_still_named_when_the_odometry_has_gone_on():
    slam = among_posts(150, lambda t: Odometry(0, (t - np.clip(t - 4, 0, 6), 0, 0)))
    assert (slam.health()["ok"], "frozen_odometry" in codes(slam)) == (False, True)


def test_a_view_that_was_only_hidden_ends_the_doubt():
    rng, slam, named = np.random.default_rng(0), Slam(Config(classes=CLASSES[:2])), []
    for n in range(90):
        names, side = ("cd", -1) if 20 <= n < 70 else ("ab", 1)
        seen = tuple(
            Bearing(name, side * (0.6 + k / 2) + rng.normal(0, 0.005), 3.0 + side + k)
            for k, name in enumerate(names)
        )
        slam.update(Frame(100 + n / 10, (0, 0, 0), seen))
        named.append("frozen_odometry" in codes(slam))
    assert (named[69], named[-1]) == (True, False)


def test_a_late_sensor_bridges_a_reset_and_asks_about_where_the_robot_is_now():
    def pose_at(t):
        return Odometry(0, (t if t < 3.95 else t - 4, 0, 0), reset=abs(t - 4) < 0.01)

    slam = among_posts(82, pose_at, sensor_delay=0.4, **SHARP)
    assert se2.transform(slam.map_T_odom(), [4.1, 0]) == pytest.approx([8.1, 0], abs=0.3)
    # The nearest post is at (8.5, -2), which is 2.04 m from the robot and 2.15 m from where it was.
    assert slam.probability_near("person", 2.1).upper > 0.5
    assert slam.probability_near("person", 2.1, slam.robot().pose[:2]).upper < 0.5


@pytest.mark.parametrize("view", [0.5, 3.0])
def test_a_view_too_narrow_for_parallax_is_named_and_a_wider_one_cures_it(view):
    world = scenarios.street(40)
    config = replace(world.config, range_use=False, range_max=25.0, sensor_field_of_view=view)
    slam = scenes.run(replace(world, config=config))
    assert ("weak_parallax" in codes(slam)) == (view < 1)
    sure = [each.existence > 0.99 for each in slam.objects()]
    assert view > 1 or not any(sure)

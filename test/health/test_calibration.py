"""Systematic errors, against simulation from known ones."""

from dataclasses import replace

import gtsam
import numpy as np
import pytest
import scenes
from helpers import estimate, long, positions

from hybrid_belief_ros import Config, Frame, Sensor, Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.calibration import Calibration
from hybrid_belief_ros.core.deferred import finish
from hybrid_belief_ros.core.inputs import Odometry
from hybrid_belief_ros.correction.stage import Correction
from hybrid_belief_ros.geometry import calibration_on_map
from hybrid_belief_ros.geometry.dead_reckoning import DeadReckoning
from hybrid_belief_ros.sim.faults import Faults, with_stop

SIGMAS = 0.02, 0.012, 0.008


def robot(laps=1.6, stop=0.0, **faults):
    """Known ids, in a room with straight sides and tight corners."""
    world = scenes.square(laps, association="known", odometry_sigmas=SIGMAS, range_sigma=0.04)
    truth = replace(world.truth, trajectory=with_stop(world.truth.trajectory, 110.0, stop))
    return replace(world, truth=truth, tracker=None, faults=Faults(**faults))


def learned(world):
    return estimate(replace(world.config, noise_learn=True), world.frames())


def codes(slam):
    return [each["code"] for each in slam.health()["findings"]]


def path_error(world, slam):
    path, true = slam.trajectory(), world.truth.trajectory
    found = np.column_stack([np.interp(true[:, 0], path[:, 0], path[:, n]) for n in (1, 2)])
    misses = se2.transform(se2.align(true[:, 1:3], found), found) - true[:, 1:3]
    return np.hypot(*misses.T).mean()


ERRORS = {
    "turn_gain": ("odometry.turn_gain", 1.4, "turn_gain"),
    "delay": ("sensor.delay", 0.4, "sensor_delay"),
    "range_gain": ("range.gain", 1.8, "range_scale"),
    "standing_drift": ("odometry.standing_drift", 0.03, "standing_drift"),
    "drive_gain": ("odometry.drive_gain", 0.85, "drive_gain"),
    "veer": ("odometry.veer", 0.05, "veer"),
    "yaw_offset": ("sensor.yaw_offset", 0.15, "sensor_yaw"),
}


@pytest.mark.parametrize("fault", [*list(ERRORS)[:3], *long(*list(ERRORS)[3:])])
def test_each_error_is_learned_and_reported_and_no_other(fault):
    name, value, code = ERRORS[fault]
    world = robot(2.5, stop=15.0 * (fault == "standing_drift"), **{fault: value})
    slam = learned(world)
    assert slam.noise()[name] == pytest.approx(value, rel=0.1)
    assert 0 < slam.noise()[f"{name}.sigma"] < 0.2 * value
    assert codes(slam) == [code]
    assert path_error(world, slam) < 0.1
    assert slam.health()["ok"] == (fault != "range_gain")


def test_a_sound_robot_has_no_finding_and_its_frames_are_left_alone():
    world = robot()
    slam = learned(world)
    assert slam.health() == {"ok": True, "findings": []}
    correction = Correction(slam.config)
    assert all(correction.correct(o, slam._map.geometry.calibration) is o for o in world.frames())


@pytest.mark.parametrize("fault", ["turn_gain", "drive_gain", "veer", "yaw_offset", "range_gain"])
def test_a_parameter_undoes_its_error_exactly(fault):
    name, value, _ = ERRORS[fault]
    sound, faulty = robot(0.5), robot(0.5, **{fault: value})
    config = Config.from_parameters(sound.config.to_parameters() | {name: value})
    expected, found = estimate(sound.config, sound.frames()), estimate(config, faulty.frames())
    np.testing.assert_allclose(positions(found), positions(expected), atol=0.01)
    *_, last = faulty.frames()
    pose = se2.compose(found.map_T_odom(), last.odom_T_base)
    np.testing.assert_allclose(pose, found.robot().pose, atol=0.02)


@pytest.mark.parametrize(
    ("column", "name"),
    [(0, "odometry.drive_gain"), (1, "odometry.turn_gain"), (2, "odometry.veer"),
     (4, "sensor.delay"), (5, "sensor.yaw_offset")],
)  # fmt: skip
def test_the_slopes_are_those_of_the_correction_itself(column, name):
    """By finite differences, with a sensor that is off the centre of a weaving robot."""
    seen, pose, frames = next(robot().frames()), np.zeros(3), []
    for n in range(200):
        pose = se2.compose(pose, [0.03 + 0.01 * np.sin(n / 30), 0.0, 0.025 * np.sin(n / 20)])
        reading = Odometry(n / 20, tuple(pose))
        bearings = (replace(seen.bearings[0], bearing=n / 100, range=1 + n / 100),)
        frames.append(Frame(reading.stamp, reading.pose, bearings, via=(reading,)))
    config, change = Config(sensor_pose=(0.3, 0.1, 0.5), keyframe_travel=0.001), 1e-3

    def poses(config):
        correction, calibration = Correction(config), Calibration(config)
        corrected = [correction.correct(each, calibration) for each in frames]
        return [
            se2.compose(o.odom_T_base, o.base_T_sensor or config.sensor_pose) for o in corrected
        ]

    value = 1 / (1 + change) if "gain" in name else -change
    before, after = poses(config), poses(replace(config, **{name.replace(".", "_"): value}))
    if name == "sensor.delay":  # The other sign needs no extrapolation.
        after, change = poses(replace(config, sensor_delay=change)), -change
    moved = se2.between(se2.between(before[20], before[150]), se2.between(after[20], after[150]))
    chain = estimate(config, frames[:170])._map.geometry._keyframes
    slopes = DeadReckoning(chain, Calibration(config)).slopes(np.array(20), np.array(150))
    np.testing.assert_allclose(slopes[:, column], moved / change, rtol=0.05, atol=0.04)


def test_without_learning_the_advice_helps_when_followed():
    world = robot(2.0, turn_gain=1.4)
    slam = estimate(world.config, world.frames())
    (advice,) = (each for each in slam.health()["findings"] if each["code"] == "turn_gain")
    assert f"set odometry.turn_gain to {advice['value']:.3g}" in advice["message"]
    assert "wrong_noise" not in codes(slam)
    assert not slam.health()["ok"]
    mended = estimate(replace(world.config, odometry_turn_gain=advice["value"]), world.frames())
    assert mended.health()["ok"]
    assert path_error(world, mended) < 0.1 < path_error(world, slam)


@pytest.mark.parametrize("is_real", [False, True])
def test_a_height_that_creeps_is_ignored_and_a_real_climb_is_not(is_real):
    def lifted(frame, climb):
        rise = -climb * is_real
        seen = tuple(replace(b, elevation=np.arctan2(rise, b.range)) for b in frame.bearings)
        return replace(frame, bearings=seen, sensor=Sensor("camera", 0.8 + climb))

    world = robot(1.0)
    frames = [lifted(frame, 0.008 * n) for n, frame in enumerate(world.frames())]
    slam = estimate(replace(world.config, noise_learn=True), frames)
    np.testing.assert_allclose([each.z for each in slam.objects()], 0.8, atol=0.03)
    assert codes(slam) == ([] if is_real else ["height_drift"])


def test_a_saved_map_keeps_its_calibration_and_knows_its_recording(tmp_path):
    world = robot(2.0, turn_gain=1.4)
    frames, config = list(world.frames()), replace(world.config, noise_learn=True)
    (first := estimate(config, frames[:200])).save(tmp_path / "map.npz")
    (slam := Slam(config)).load(tmp_path / "map.npz")
    assert slam.noise()["odometry.turn_gain"] == first.noise()["odometry.turn_gain"] > 1.3
    for frame in frames:
        slam.update(frame)
    assert slam.drops.counts == {"frame is already in the loaded map": 200}
    assert path_error(world, slam) < 0.1


def weaving(laps=2.5, **changes):
    """Gentle bends, in which no short stretch shows a delay."""
    world = scenes.room(laps, association="known", odometry_sigmas=SIGMAS, **changes)
    path = world.truth.trajectory
    angles = np.unwrap(np.arctan2(path[:, 2], path[:, 1]))
    path[:, 1:3] = se2.polar(4 + 0.2 * np.sin(3 * angles), angles)
    path[:, 3] = np.arctan2(*np.gradient(path[:, [2, 1]], axis=0).T)
    return replace(world, tracker=None)


@pytest.mark.parametrize(("fault", "value"), [("delay", 0.3), ("yaw_offset", 0.08), ("veer", 0.0)])
def test_the_whole_map_shows_what_bearings_over_short_stretches_do_not(fault, value):
    name, _, code = ERRORS[fault]
    slam = learned(replace(weaving(range_use=False), faults=Faults(**{fault: value})))
    assert slam.noise()[name] == pytest.approx(value, rel=0.25)
    assert codes(slam) == ([code] if value else [])


def test_the_maps_evidence_is_the_curve_of_the_graphs_least_error():
    """GTSAM solves the graph for three values of a correction, which give a parabola."""
    world = weaving(1.2, sensor_pose=(0.3, 0.1, 0.5), outlier_threshold=1e3)
    graph = estimate(world.config, world.frames())._map.geometry
    graph.solve_all()
    chain, smoother, change = graph._keyframes, graph._smoother, 2e-3
    links, start = chain.driven, smoother.variables.values(smoother.variables.sizes)
    slopes = DeadReckoning(chain, graph.calibration).link_slopes(links)[..., -1:]
    information, pull = finish(calibration_on_map._evidence(smoother, chain, links, slopes))

    def least_error(correction):
        factors = smoother.history.graph()
        ends = {smoother.pose_keys[k]: n for n, k in enumerate(links)}
        for n in range(factors.size()):
            if isinstance(old := factors.at(n), gtsam.BetweenFactorPose2):
                step = old.measured().retract(correction * slopes[ends[old.keys()[1]], :, 0])
                factors.replace(n, gtsam.BetweenFactorPose2(*old.keys(), step, old.noiseModel()))
        parameters = gtsam.LevenbergMarquardtParams()
        parameters.setRelativeErrorTol(1e-12)
        parameters.setAbsoluteErrorTol(1e-12)
        optimiser = gtsam.LevenbergMarquardtOptimizer(factors, start, parameters)
        return factors.error(optimiser.optimize())

    below, middle, above = map(least_error, (-change, 0.0, change))
    assert information[0, 0] == pytest.approx((below - 2 * middle + above) / change**2, rel=0.03)
    assert pull[0] == pytest.approx((below - above) / (2 * change), rel=0.03)

"""Every sighting ends up where it belongs, whatever the rig."""

import csv
from dataclasses import replace

import faults
import numpy as np
import pytest
import rigs
from helpers import estimate

from hybrid_belief_ros import Config, HybridBeliefError, Slam, read_frames
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.recordings.published import MapTopics

SCENE = rigs.Scene(0)


def positions(rows):
    return {name: [float(row[axis]) for axis in "xyz"] for name, row in rows.items()}


def frames_of(run, folder, **settings):
    config = Config.from_parameters(rigs.SETTINGS | settings)
    return config, list(read_frames(faults.write(folder / "bag", run), config))


@pytest.mark.parametrize(("seed", "name"), list(enumerate(rigs.RIGS)))
def test_the_map_is_right(seed, name, cli, tmp_path):
    pytest.importorskip("cv2")
    scene, case = rigs.Scene(seed), rigs.RIGS[name]
    printed, rows = rigs.replay(cli, tmp_path, run := case.make(scene), case.settings)
    rigs.check(scene, run, positions(rows))
    assert "warning" not in printed
    assert len(np.loadtxt(tmp_path / "out" / "trajectory.tum")) == len(rigs.STAMPS)


@pytest.mark.long
def test_the_reported_rigs(cli, data, tmp_path):
    for folder in sorted((data / "rigs").iterdir()):
        cli(
            "replay",
            folder / "bag",
            "--params",
            folder / "params.yaml",
            "--out",
            tmp_path,
            "--no-report",
        )
        found, expected = (
            positions(
                {row["object_id"]: row for row in csv.DictReader(file.read_text().splitlines())}
            )
            for file in (tmp_path / "objects.csv", folder / "expected.csv")
        )
        assert found == {name: pytest.approx(each, abs=0.1) for name, each in expected.items()}


def test_a_missing_mount_is_named(cli, tmp_path):
    run = [*SCENE.odometry(), *SCENE.boxes_3d("lidar", np.eye(4))]
    printed, rows = rigs.replay(cli, tmp_path, run)
    assert "does not join the sensor's frame 'lidar' to the robot's, 'base_link'" in printed
    rigs.check(SCENE, run, positions(rows))


def test_a_late_mount_discards_only_its_own_sensors_sightings(cli, tmp_path):
    rear = [
        rigs.static("base_link", "rear_optical", rigs.REAR),
        *SCENE.boxes_3d("rear_optical", rigs.REAR, "r")[:20],
    ]
    _, rows = rigs.replay(cli, tmp_path, run := [*rigs.late_mount(SCENE), *rear])
    rigs.check(SCENE, run, positions(rows))


@pytest.mark.parametrize("frame", ["map", "earth"])
@pytest.mark.parametrize("ours", [True, False])
def test_detections_above_odom_need_anothers_map_to_odom(frame, ours, cli, tmp_path):
    map_T_odom, earth_T_map = rigs.pose(1, 2, yaw=0.3), rigs.pose(5, 5, 1, yaw=-1)
    frame_T_odom = map_T_odom if frame == "map" else earth_T_map @ map_T_odom
    run = [rigs.static("earth", "map", earth_T_map), *SCENE.odometry()]
    run += [rigs.tf(t, "map", "odom", map_T_odom) for t in rigs.STAMPS]
    run += SCENE.boxes_3d(frame, lambda t: rigs.inv(frame_T_odom @ SCENE.base(t)))
    printed, rows = rigs.replay(cli, tmp_path, run, {"publish.tf": ours}, status=int(ours))
    if ours:
        assert "depend on our own map -> odom" in printed
    else:
        rigs.check(SCENE, run, positions(rows))


def test_a_moving_mount_is_not_extrapolated(cli, tmp_path):
    run = [each for each in rigs.panning_head(SCENE) if each.kind != "tf" or each.time < 103]
    printed, rows = rigs.replay(cli, tmp_path, run)
    assert "no transform at the sighting's stamp" in printed
    rigs.check(SCENE, run, positions(rows))


def test_a_parked_robot_with_two_cameras_adds_no_keyframes_and_no_certainty(tmp_path):
    parked = rigs.Scene(1)
    parked.base = lambda _: np.eye(4)
    config, frames = frames_of(rigs.two_cameras(parked), tmp_path)
    early, late = estimate(config, frames[:4]), estimate(config, frames)
    late.save(tmp_path / "map.npz")
    assert len(np.load(tmp_path / "map.npz")["keyframes"]) == 2
    np.testing.assert_allclose(
        *([o.covariance for o in s.objects()] for s in (early, late)), atol=1e-9
    )


def test_a_sensor_has_its_own_noise(tmp_path):
    run = [*rigs.fixed(SCENE), *SCENE.boxes_3d("cam_optical", SCENE.camera)[:1]]
    config, frames = frames_of(run, tmp_path, **{"sensors.cam_optical.range.sigma": 0.5})
    spreads = [
        np.linalg.eigvalsh(o.covariance[:2, :2]).max() for o in estimate(config, frames).objects()
    ]
    np.testing.assert_allclose(spreads, 0.5**2, rtol=0.01)
    assert Config.from_parameters(config.to_parameters()) == config
    with pytest.raises(HybridBeliefError, match=r"sensors\.a\.range\.sigam'; did you mean"):
        Config.from_parameters({"sensors.a.range.sigam": 1})


@pytest.mark.parametrize("general", [True, False])
def test_a_sensors_own_use_of_range_wins(general, tmp_path):
    settings = {"range.use": general, "sensors.rear_optical.range.use": not general}
    config, frames = frames_of(rigs.two_cameras(SCENE), tmp_path, **settings)
    spreads = {
        o.object_id: np.trace(o.covariance[:2, :2]) for o in estimate(config, frames[:2]).objects()
    }
    assert (spreads["a"] < 0.1, spreads["r"] < 0.1) == (general, not general)


def test_heights_and_boxes_are_saved_and_drawn(tmp_path):
    config, frames = frames_of(rigs.control(SCENE), tmp_path)
    estimate(config, frames).save(tmp_path / "map.npz")
    (slam := Slam(config)).load(tmp_path / "map.npz")
    for each in slam.objects():
        true = SCENE.objects[each.object_id]
        assert each.z == pytest.approx(true[2, 3], abs=1e-3)
        assert each.box == pytest.approx((*rigs.SIZE, np.arctan2(true[1, 0], true[0, 0])), abs=1e-3)
    stamped, (first, *_) = fields.header(1, "map"), slam.objects()
    (sent,) = fields.objects(stamped, [first], slam.classes)["objects"]
    assert (sent["pose"]["pose"]["position"]["z"], sent["pose"]["covariance"][14]) == (
        first.z,
        first.z_variance,
    )
    drawn = MapTopics(slam).makers(slam.belief(), [first])["markers"]()["markers"][1:]
    heights = [point["z"] for each in drawn if each["ns"] == "boxes" for point in each["points"]]
    assert (min(heights), max(heights)) == pytest.approx((first.z - 0.4, first.z + 0.4))


@pytest.mark.parametrize("ranged", [True, False])
@pytest.mark.long
def test_the_heights_variance_covers_its_error(ranged, tmp_path):
    settings = {"range.use": ranged, "bearing.sigma": 0.02, "range.sigma": 0.1}
    config, frames = frames_of(rigs.control(SCENE), tmp_path, **settings)
    scores = []
    for rng in map(np.random.default_rng, range(12)):

        def noisy(seen, rng=rng):
            a, b, c = rng.normal(0, [0.02, 0.1, 0.02])
            return replace(
                seen, bearing=seen.bearing + a, range=seen.range + b, elevation=seen.elevation + c
            )

        run = [replace(each, bearings=tuple(map(noisy, each.bearings))) for each in frames]
        for each in estimate(config, run).objects():
            scores.append((each.z - SCENE.objects[each.object_id][2, 3]) / np.sqrt(each.z_variance))
            assert each.z_variance < 0.15**2
    assert np.abs(scores).max() < 3

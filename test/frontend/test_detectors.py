"""Detectors' own messages, through `configure` and `replay`."""

import csv
import json
import sqlite3

import detectors
import numpy as np
import pytest
import rigs
from detectors import PUBLISHERS

from benchmarks.map_score import MapScore
from hybrid_belief_ros import Config, Detection, HybridBeliefError
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.frontend.detectors.labels import read_labels
from hybrid_belief_ros.recordings.bag import Bag
from hybrid_belief_ros.recordings.params import load_config

SCENE = rigs.Scene(2)
SOURCE = detectors.of_rig(SCENE)
NOISE = {name: value for name, value in rigs.SETTINGS.items() if name != "classes"}


def replay(cli, bag, settings=(), status=0):
    words = [f"--set={name}={json.dumps(v)}" for name, v in (NOISE | dict(settings)).items()]
    out = bag.parent / "out"
    printed = cli("replay", bag, "--out", out, "--no-report", *words, status=status)
    lines = [] if status else (out / "objects.csv").read_text().splitlines()
    return printed, list(csv.DictReader(lines))


def check(rows):
    found = sorted(([float(o[n]) for n in "xyz"] for o in rows), key=lambda each: each[1])
    true = sorted((SCENE.objects[n][:3, 3] for n in "abc"), key=lambda each: each[1])
    np.testing.assert_allclose(found, true, atol=0.05)


@pytest.mark.parametrize("name", PUBLISHERS)
def test_the_map_is_right(name, cli, tmp_path):
    bag = detectors.write(tmp_path / "bag", PUBLISHERS[name].make(SOURCE))
    printed, rows = replay(cli, bag, PUBLISHERS[name].settings | {"detector.labels": "coco"})
    check(rows)
    assert "dropped" not in printed
    assert "does not join" not in printed
    assert {"p_chair", "p_tag36h11", "p_truck"} & rows[0].keys()


@pytest.mark.parametrize("name", ["yolo_ros", "yolo_ros_with_no_depth", "zed", "autoware_tracker"])
def test_a_bag_of_one_detector_needs_no_topic_named(name, cli, tmp_path):
    check(replay(cli, detectors.write(tmp_path / "bag", PUBLISHERS[name].make(SOURCE)))[1])


def test_an_adapters_copy_goes_before_the_detectors_own_topic(tmp_path):
    copy = SCENE.boxes_3d("cam_optical", SCENE.camera, topic="/adapter/boxes")
    bag = detectors.write(tmp_path / "bag", [*detectors.yolo_ros(SOURCE), *copy])
    channels = Bag(bag, Config(), Drops()).channels
    assert [t for t, each in channels.items() if "detections" in each.kind] == ["/adapter/boxes"]


def configured(cli, bag, *hints):
    printed = cli("configure", bag, "--out", file := bag.parent / "params.yaml", *hints)
    return printed, load_config(file).to_parameters()


@pytest.mark.parametrize(
    "name", ["yolo_ros", "apriltag", "apriltag_with_no_poses", "depthai_driver"]
)
def test_configure_finds_what_a_detector_gives(name, cli, tmp_path):
    printed, found = configured(
        cli, detectors.write(tmp_path / "bag", PUBLISHERS[name].make(SOURCE))
    )
    assert found.items() >= PUBLISHERS[name].settings.items()
    assert ("classes are numbers" in printed) == (name == "depthai_driver")


@pytest.mark.long
@pytest.mark.parametrize("name", PUBLISHERS)
def test_the_control_scene(name, cli, data, tmp_path):
    bag = detectors.write(tmp_path / "bag", PUBLISHERS[name].make(detectors.control(data)))
    # As `configure` asks, where classes are numbers. Only by its name is a person known to walk.
    _, found = configured(cli, bag, "--set", "detector.labels=coco")
    cli("replay", bag, "--params", tmp_path / "params.yaml", "--out", tmp_path, "--no-report")
    print(figures := (score := MapScore.of(data / "faults/control", tmp_path)).figures())
    assert found.items() >= PUBLISHERS[name].settings.items()
    assert figures["height"] < 0.05
    if name == "apriltag_with_no_poses" and list(map(len, score.match(0.5))) == [16, 3]:
        pytest.xfail("with no range and no class, a steady walker looks like a still point")
    assert figures["f1"] >= 0.95


def test_pixels_of_another_image_get_the_cure(cli, tmp_path):
    run = detectors.isaac_yolov8(SOURCE)
    run[-1].content |= {"width": 320, "height": 180}
    printed, _ = replay(cli, detectors.write(tmp_path / "bag", run), {"association": "none"})
    assert "set camera.width, camera.height and camera.padding" in printed


def test_detections_with_no_frame_among_two_cameras_need_one_named(cli, tmp_path):
    run = [*detectors.isaac_yolov8(SOURCE), rigs.camera_info("other", "/other/camera_info")]
    bag, settings = detectors.write(tmp_path / "bag", run), PUBLISHERS["isaac_yolov8"].settings
    assert "set frames.sensor" in replay(cli, bag, settings, status=1)[0]
    check(replay(cli, bag, settings | {"frames.sensor": "cam_optical"})[1])


def test_pixels_on_the_topic_of_positions_get_the_cure(cli, tmp_path):
    bag = detectors.write(tmp_path / "bag", detectors.yolo_ros_with_no_depth(SOURCE))
    printed, _ = replay(cli, bag, {"topics.detections_3d": "/yolo/tracking"}, status=1)
    assert "name its topic in topics.detections_2d" in printed


def test_a_source_that_comes_before_its_transforms_recovers_from_a_gap(cli, tmp_path):
    run = [o for o in detectors.apriltag(SOURCE) if o.kind != "tf" or not 101 < o.time < 102.5]
    bag = detectors.write(tmp_path / "bag", run)
    printed, rows = replay(cli, bag, PUBLISHERS["apriltag"].settings)
    check(rows)
    assert 0 < int(printed.partition("dropped ")[2].partition(":")[0]) <= 3 * 16


class Blobs:
    message_type = "our_msgs/msg/Blobs"

    def decode(self, message):
        for name, point in zip(message.names, message.points, strict=True):
            yield Detection(name, {"chair": 0.9}, position=(point.x, point.y, point.z))


def blobs():
    run = SOURCE.published(
        Blobs.message_type, "/blobs", lambda o: detectors.xyz(o.point), name="points"
    )
    for each in run[len(SOURCE.rest) :]:
        each.content["names"] = [*"abc"]
    return run


def test_a_users_decoder_and_a_message_on_which_it_fails(cli, tmp_path):
    (run := blobs())[-5].content["names"].pop()
    bag = detectors.write(tmp_path / "bag", run)
    assert "our_msgs/msg/Blobs" in replay(cli, bag, status=1)[0]
    printed, rows = replay(cli, bag, {"detector.decoders": [f"{__name__}:Blobs"]})
    check(rows)
    assert "dropped 1: a detector's message cannot be decoded" in printed
    for name, cause in ("json:loads", "not a class"), ("absent:A", "cannot be imported"):
        assert cause in replay(cli, bag, {"detector.decoders": [name]}, status=1)[0]


class Careless(Blobs):
    """It gives numbers for ids and classes, text for a score, and one position too short."""

    def decode(self, message):
        for n, each in enumerate(super().decode(message)):
            position = each.position[: 2 if message.names[0] == "short" else 3]
            yield Detection(n, {56: "0.9"}, position=position)


def test_a_decoders_fields_are_converted_or_refused(cli, tmp_path):
    (run := blobs())[-5].content["names"][0] = "short"
    settings = {"detector.decoders": [f"{__name__}:Careless"], "detector.labels": "coco"}
    printed, rows = replay(cli, detectors.write(tmp_path / "bag", run), settings)
    check(rows)
    assert "p_chair" in rows[0]
    assert "position must be 3 numbers" in printed


def test_classes_for_ids_are_noticed_when_the_classes_have_names(cli, tmp_path):
    bag = detectors.write(tmp_path / "bag", PUBLISHERS["depthai_driver"].make(SOURCE))
    cli("configure", bag, "--set", "detector.labels=coco", "--out", tmp_path / "params.yaml")
    assert "puts the class where the id should be" in (tmp_path / "params.yaml").read_text()


def test_a_bag_with_no_definitions_takes_the_installed_ones(cli, tmp_path, monkeypatch):
    bag = detectors.write(tmp_path / "bag", blobs(), "sqlite3")
    with sqlite3.connect(next(bag.glob("*.db3"))) as database:
        database.execute("DELETE FROM message_definitions")
    settings = {"detector.decoders": [f"{__name__}:Blobs"]}
    assert "source the workspace" in replay(cli, bag, settings, status=1)[0]
    (folder := tmp_path / "share/our_msgs/msg").mkdir(parents=True)
    (folder / "Blobs.msg").write_text(detectors.LAYOUTS["our_msgs"]["Blobs"].replace("; ", "\n"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    check(replay(cli, bag, settings)[1])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("labels.txt", "no\r\n\r\ntraffic light\r\n"),
        ("commented.txt", "# Of our detector\nno\n\ntraffic light\n"),
        ("numbered.txt", "0  no\n2: traffic light\n"),
        ("data.yaml", "path: x\nnames:\n  0: no\n  2: traffic light\n"),
        ("data.yml", "names: [no, '', traffic light]"),
        ("nn.json", '{"mappings": {"labels": ["no", "", "traffic light"]}}'),
    ],
)
def test_labels_files(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert read_labels(str(tmp_path / name)) == {"0": "no", "2": "traffic light"}


def test_built_in_labels_and_refusals(tmp_path):
    coco, voc = read_labels("coco"), read_labels("VOC")
    assert (len(coco), coco["56"], coco["79"], voc["15"]) == (80, "chair", "toothbrush", "person")
    with pytest.raises(HybridBeliefError, match="did you mean 'coco'"):
        read_labels("cocoa")
    (tmp_path / "data.yaml").write_text("nc: 80")
    with pytest.raises(HybridBeliefError, match="a labels file has"):
        read_labels(str(tmp_path / "data.yaml"))

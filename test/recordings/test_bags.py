"""Bags of every kind: all that is readable is read."""

import re
import shutil
import sqlite3
from contextlib import closing

import faults
import pytest
import yaml
from helpers import read_beliefs
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer

from hybrid_belief_ros import Slam, read_frames
from hybrid_belief_ros.recordings.bag_types import typestore


def rewrite(source, target, storage, mode=CompressionMode.NONE, keep=slice(None)):
    writer = Writer(target, version=8, storage_plugin=storage)
    writer.set_compression(mode, CompressionFormat.ZSTD)
    with Reader(source) as reader, writer:
        copies = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=typestore())
            for c in reader.connections
        }
        for connection, time, data in list(reader.messages())[keep]:
            writer.write(copies[connection.id], time, data)
    return target


def split(source, target):
    target.mkdir()
    for index, keep in (2, slice(0, 100)), (10, slice(100, None)):
        part = rewrite(source, target.with_name(f"part{index}"), StoragePlugin.SQLITE3, keep=keep)
        shutil.move(next(part.glob("*.db3")), target / f"bag_{index}.db3")
    return target


def without_definitions(source, target):
    with closing(
        sqlite3.connect(next(rewrite(source, target, StoragePlugin.SQLITE3).glob("*.db3")))
    ) as database:
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3"
        )
    return target


FORMS = {
    "bare file": lambda source, _: next(source.glob("*.mcap")),
    "split": split,
    "no definitions": without_definitions,
    "file compressed": lambda s, t: rewrite(s, t, StoragePlugin.SQLITE3, CompressionMode.FILE),
    "message compressed": lambda s, t: rewrite(s, t, StoragePlugin.MCAP, CompressionMode.MESSAGE),
    "other topics": lambda _, t: faults.write(t, faults.events(), prefix="/robot/my_"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(form, cli, tmp_path):
    plain = faults.write(tmp_path / "plain", faults.events())
    cli("convert", plain, "--out", tmp_path / "expected")
    cli("convert", FORMS[form](plain, tmp_path / "other"), "--out", tmp_path / "found")
    for file in (tmp_path / "expected").iterdir():
        assert (tmp_path / "found" / file.name).read_text() == file.read_text()


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_that_was_cut_short(storage, cli, tmp_path):
    cli("simulate", "--scenario", "loop", "--steps", 600, "--out", tmp_path / "run")
    cli("convert", tmp_path / "run", "--out", tmp_path / "bag", "--storage", storage)
    (file,) = (tmp_path / "bag").glob("bag.*")
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    printed = cli("inspect", tmp_path / "bag")
    assert "cut short" in printed
    assert 200 < int(re.search(r"would use (\d+) frames", printed)[1]) < 600
    drops = Slam().drops
    next(read_frames(tmp_path / "bag", drops=drops))
    assert "cut short" in " ".join(drops.lines())
    file.write_bytes(b"rubbish")
    assert "cannot be read as a bag" in cli("inspect", tmp_path / "bag", status=1)


def test_a_bag_that_cannot_be_used_lists_what_it_holds(cli, tmp_path):
    bag = faults.write(tmp_path / "bag", faults.of(faults.events(), "odometry"))
    printed = cli("replay", bag, "--out", tmp_path / "out", status=1)
    assert "no topic for bearings" in printed
    assert "/odom: 120 of nav_msgs/msg/Odometry" in printed


def test_the_results_bag(cli, run_folder, tmp_path):
    for storage in "mcap", "sqlite3":
        cli("replay", run_folder, "--out", tmp_path, "--bag", "--storage", storage, "--no-report")
    assert {each.suffix for each in (tmp_path / "results_bag").iterdir()} == {".db3", ".yaml"}
    with AnyReader([tmp_path / "results_bag"]) as reader:
        last = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    assert set(last) == {
        "/hypotheses",
        "/objects",
        "/object_states",
        "/associations",
        "/location",
        "/rival_poses",
        "/markers",
        "/path",
        "/pose",
        "/tf",
    }
    assert last["/hypotheses"].pruned_mass_upper == read_beliefs(tmp_path)[-1]["pruned_mass_upper"]
    assert (
        len(last["/objects"].objects)
        == sum(m.ns == "labels" for m in last["/markers"].markers)
        == 6
    )


def test_inspect_counts_every_real_bag(cli, data):
    bags = {
        file.parent: yaml.safe_load(file.read_text())
        for file in (data / "bags").rglob("metadata.yaml")
    }
    assert len(bags) > 15
    for bag, metadata in bags.items():
        count = metadata["rosbag2_bagfile_information"]["message_count"]
        for database in list(bag.glob("*.db3"))[:1] if len(list(bag.glob("*.db3"))) == 1 else ():
            with closing(sqlite3.connect(f"file:{database}?immutable=1", uri=True)) as connection:
                (count,) = connection.execute("SELECT count(*) FROM messages").fetchone()
        assert cli("inspect", bag).startswith(f"{count} messages\n"), bag
    assert cli("inspect", data / "bags" / "nav2_turtlebot.mcap").startswith("8197 messages\n")

"""Each fault, in replay."""

import csv
import json
import math

import faults
import numpy as np
import pytest
from helpers import assert_near, read_objects

from hybrid_belief_ros import Config
from hybrid_belief_ros.core import limits
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.core.inputs import (
    Bearing,
    Bearings,
    Classification,
    Classifications,
    Frame,
    Odometry,
)
from hybrid_belief_ros.frontend.assembler import Assembler
from hybrid_belief_ros.slam import Slam


def replay(cli, folder, run, settings=()):
    folder.mkdir(exist_ok=True)
    words = [
        f"--set={name}={json.dumps(value)}"
        for name, value in (faults.SETTINGS | dict(settings)).items()
    ]
    return cli(
        "replay", faults.write(folder / "bag", run), "--out", folder / "out", "--no-report", *words
    )


@pytest.mark.parametrize("name", faults.FAULTS)
def test_the_map_survives(name, cli, tmp_path):
    case = faults.FAULTS[name]
    printed = replay(cli, tmp_path, case.make(), case.settings)
    for words in case.says:
        assert words in printed
    with (tmp_path / "out" / "objects.csv").open(encoding="utf-8") as file:
        classes = [column[2:] for column in next(csv.reader(file))[4:-3]]
    positions, probabilities = read_objects(tmp_path / "out")
    faults.check(case, positions, {k: classes[p.argmax()] for k, p in probabilities.items()})


@pytest.mark.parametrize(
    "name",
    [
        "late_shuffled_repeated_and_empty",
        "looping_bag",
        "clock_steps_back",
        "odd_covariances_and_quaternions",
    ],
)
def test_the_result_is_that_of_the_clean_run(name, cli, tmp_path):
    replay(cli, tmp_path / "clean", faults.events())
    replay(cli, tmp_path / "faulty", faults.FAULTS[name].make())
    for clean, faulty in zip(
        *(read_objects(tmp_path / each / "out") for each in ("clean", "faulty")), strict=True
    ):
        assert_near(faulty, clean, 1e-6)


def test_a_live_frame_leaves_as_soon_as_it_is_complete():
    assembler = Assembler(Config(), Drops())
    assembler.add(Odometry(1.0, (0.0, 0.0, 3.0)), 0.0)
    assembler.add(Bearings(1.05, (Bearing("a", 0.0),)), 0.01)
    assembler.add(Classifications(1.052, (Classification("a", {"x": 1.0}),)), 0.02)
    assert not assembler.poll(0.03)
    assembler.add(Odometry(1.1, (0.2, 0.0, -3.0)), 0.04)
    frame = assembler.poll(0.04)[-1]
    assert (frame.stamp, len(frame.bearings), len(frame.classifications)) == (1.05, 1, 1)
    assert frame.odom_T_base == pytest.approx((0.1, 0.0, math.pi))


def test_sightings_are_used_before_there_is_any_odometry():
    run = [
        each
        for each in faults.WORLD.messages()
        if not (isinstance(each, Odometry) and each.stamp < 102)
    ]
    slam = Slam(faults.WORLD.config)
    assembler = Assembler(slam.config, slam.drops)
    for message in run:
        assembler.add(message, message.stamp)
        for frame in assembler.poll(message.stamp):
            slam.update(frame)
    assert assembler.missing["odometry"] > 10
    np.testing.assert_allclose(slam.robot().pose, faults.WORLD.truth.trajectory[-1, 1:], atol=0.3)


def test_objects_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "OBJECTS", 3)
    slam = Slam()
    slam.update(Frame(0.0, (0.0, 0.0, 0.0), tuple(Bearing(str(n), 0.1 * n, 2.0) for n in range(5))))
    assert len(slam.objects()) == 3
    assert slam.drops.counts == {"the map is full at 3 objects": 2}


def test_a_restart_saves_the_map_before_it_is_erased(cli, tmp_path):
    run, folder = faults.FAULTS["looping_bag"].make(), tmp_path / "maps"
    assert "before the restart is in" in replay(cli, tmp_path, run, {"map.folder": str(folder)})
    (slam := Slam()).load(*folder.iterdir())
    assert len(slam.trajectory()) == 60


def test_a_recording_that_ends_where_it_began_still_restarts_when_it_loops():
    assembler = Assembler(Config(), Drops())
    for k in [*range(100), *range(100)]:
        assembler.add(Odometry(100 + k / 10, (0.0, 0.0, 0.0)), 0.0)
    assert assembler.restarts == 1

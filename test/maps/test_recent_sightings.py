"""The safety question never says "all clear" while blind."""

from dataclasses import replace

import faults
import hazards
import pytest
import rigs
from helpers import estimate

from hybrid_belief_ros import Config, HybridBeliefError, read_frames
from hybrid_belief_ros.messages import fields


def near(run, folder, **changes):
    config = replace(Config.from_parameters(hazards.SETTINGS), **changes)
    slam = estimate(config, read_frames(faults.write(folder / "bag", run), config))
    return slam.probability_near(["person"], 2.0)


@pytest.mark.parametrize("name", list(hazards.HAZARDS)[1:])
@pytest.mark.parametrize("speed", [0.0, 0.2])
@pytest.mark.parametrize("moving", [(), ("person",)])
def test_an_unmapped_person_counts(name, speed, moving, tmp_path):
    see = hazards.HAZARDS[name]
    run = hazards.run(lambda k, x: see(k, x if speed else 1.76), speed)
    assert near(run, tmp_path, objects_moving=moving).upper > 0.5


@pytest.mark.parametrize("name", hazards.SOUND)
def test_sound_input_with_nobody_near_is_clear(name, tmp_path):
    assert near(hazards.run(hazards.SOUND[name]), tmp_path).upper < 1e-6


def test_a_dead_detector_is_a_refusal_unless_that_is_turned_off(tmp_path):
    run = hazards.run(hazards.HAZARDS["dead detector"])
    with pytest.raises(HybridBeliefError, match=r"sensor 'base_link' has been silent for 4\.9 s"):
        near(run, tmp_path / "on")
    assert near(run, tmp_path / "off", sensor_timeout=0).upper < 1e-6


def test_one_dead_camera_of_two_is_named(tmp_path):
    run = [
        e for e in rigs.two_cameras(rigs.Scene(0)) if e.time < 103 or "rear" not in str(e.content)
    ]
    with pytest.raises(HybridBeliefError, match="'rear_optical' has been silent"):
        near(run, tmp_path)


def test_a_sighting_dropped_for_its_stamp_counts(tmp_path):
    run = hazards.run(lambda k, x: [hazards.person()] if k == 85 else [hazards.chair(x)])
    for each in run:
        if each.step == 85 and each.kind != "odometry":
            each.content["header"] = fields.header(0, "base_link")
    assert near(run, tmp_path).upper > 0.9

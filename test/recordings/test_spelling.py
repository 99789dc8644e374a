"""A class name that differs only in letter case, spaces or underscores is that class."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate, probabilities

from hybrid_belief_ros import Classification, HybridBeliefError, Slam
from hybrid_belief_ros.belief.prior_file import PriorFile
from hybrid_belief_ros.core.spelling import respelt
from hybrid_belief_ros.sim import scenarios


@pytest.mark.parametrize(
    ("names", "known", "expected"),
    [
        (("CLASS_1", "Class 2", "class3"), ("class_1", "class_2", "class_3"), None),
        (("Chair",), ("chair", "CHAIR"), ("Chair",)),
        (("Chair", "chair"), ("chair",), ("Chair", "chair")),
        (("chairs",), ("chair",), ("chairs",)),
    ],
)
def test_unless_two_would_match(names, known, expected):
    assert respelt(names, known) == (expected or known)


def test_in_a_run_folder_its_truth_and_the_parameters(cli, run_folder, tmp_path):
    words = "replay", run_folder, "--params", run_folder / "params.yaml", "--out", tmp_path / "out"
    expected = cli(*words, "--no-report", "--set", "objects.moving=[person]")
    for file in run_folder / "classifications.csv", run_folder / "truth_objects.csv":
        file.write_text(file.read_text().replace("chair", "CH_AIR").replace("person", "Per son"))
    assert cli(*words, "--no-report", "--set", "objects.moving=[PERSON]") == expected


def test_in_frames_maps_priors_and_questions(tmp_path):
    world = scenarios.demo()
    frames = list(world.frames())[:20]
    (plain := estimate(world.config, frames)).save(tmp_path / "map.npz")
    shouting = replace(world.config, classes=tuple(map(str.upper, world.config.classes)))
    (loaded := Slam(shouting)).load(tmp_path / "map.npz")
    for slam in estimate(shouting, frames), loaded:
        np.testing.assert_allclose(probabilities(slam), probabilities(plain), atol=0.01)
    slam = estimate(shouting, frames[:1])
    slam.update(replace(frames[1], unplaced=(Classification("", {"Person": 1.0}),)))
    assert slam.probability_near(["person"], 0.1).upper > 0.9
    PriorFile("{kind: independent, classes: {Traffic Light: 3}}").for_classes(
        ["traffic_light", "a"]
    )
    with pytest.raises(HybridBeliefError, match="unknown class"):
        PriorFile("{kind: independent, classes: {Traffic: 3}}").for_classes(["traffic_light", "a"])

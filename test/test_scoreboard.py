"""The scoreboard's own arithmetic. `make scoreboard` runs it on the recordings."""

import numpy as np
import pytest
import yaml

from benchmarks import scoreboard
from benchmarks.map_score import MapScore
from hybrid_belief_ros.core import se2


def test_a_figure_on_the_wrong_side_of_its_floor_or_missing_falls_short():
    floors = {"f1": 0.9, "path": 0.5, "idf1": 0.9}
    assert scoreboard.shortfalls({"f1": 0.9, "path": 0.4, "idf1": 1.0}, floors) == []
    assert scoreboard.shortfalls({"f1": 0.8, "path": 0.6}, floors) == ["f1", "path", "idf1"]
    assert scoreboard.shortfalls({"path": np.nan}, {"path": 0.5}) == ["path"]


def test_every_recording_has_floors(data):
    floors = yaml.safe_load(scoreboard.FLOORS.read_text())
    assert (
        set(floors["rows"]) == {each.name for each in scoreboard.cases(data)} > set(floors["quick"])
    )
    assert all(own and set(own) <= set(scoreboard.FIGURES) for own in floors["rows"].values())


def test_a_command_that_fails_is_reported_with_its_cause(tmp_path):
    with pytest.raises(RuntimeError, match=r"configure failed: .*--set takes NAME=VALUE"):
        scoreboard.configure_and_replay(tmp_path, tmp_path / "results", "seed")


def test_a_map_is_scored_in_the_frame_of_its_path():
    true = np.array([[0, 0, 0], [1, 4, 0], [2, 4, 3.0]])
    known = np.array([[1, 1], [3, 1], [5, 2], [9, 9.0]])
    # Two are found, one is false, one stands where nothing is judged, and one moves.
    found = se2.transform([5, -2, 1.0], [[1, 1.1], [3, 1], [0, 5], [9, 9], [5, 2]])
    path = np.column_stack([true[:, 0], se2.transform([5, -2, 1.0], true[:, 1:])])
    objects = {"x": found[:, 0], "y": found[:, 1], "existence": [1] * 5, "moving": [0, 0, 0, 0, 1]}
    reference = {
        "x": known[:, 0],
        "y": known[:, 1],
        "kind": ["still"] * 3 + ["unjudged"],
        "gate": [0.5],
    }
    tables = (
        {name: np.array(cells).astype(str) for name, cells in o.items()}
        for o in (objects, reference)
    )
    figures = MapScore(true, true, path, *tables).figures()
    assert figures == pytest.approx({"f1": 4 / 6, "path": 0, "odometry": 0, "objects": 4}, abs=1e-9)

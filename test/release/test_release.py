"""Each release's promises: its programs keep working, and what it stored keeps opening."""

import json
from importlib.metadata import version

import numpy as np
import pytest
from helpers import ROOT
from release import answers
from release.surface import surface
from rosbags.rosbag2 import Reader

from hybrid_belief_ros import Config
from hybrid_belief_ros.recordings.bag_types import typestore

RELEASES = sorted((ROOT / "test" / "data").glob("release_*"))
same_solver = pytest.mark.skipif(
    not version("gtsam").startswith("4.3."),
    reason="the numbers were recorded with gtsam 4.3, and other versions stop a millimetre away",
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, monkeypatch):
    monkeypatch.chdir(request.param)
    return lambda name: json.loads((request.param / f"{name}.json").read_text())


def breaks(old, new, where=""):
    """A mapping may gain optional entries. All else stays equal, and numbers equal to rounding."""
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{where}/{key} is gone" for key in old if key not in new]
        for key, value in new.items():
            if key in old:
                found += breaks(old[key], value, f"{where}/{key}")
            elif isinstance(value, dict) and value.get("default") == "required":
                found.append(f"{where}/{key} is new and required")
        return found
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [b for i, each in enumerate(old) for b in breaks(each, new[i], f"{where}/{i}")]
    expected = old
    if isinstance(old, float):  # An empty cell is read as NaN, and must stay empty.
        expected = pytest.approx(old, rel=1e-5, abs=1e-5, nan_ok=True)
    return [] if new == expected else [f"{where} was {old!r}, and is {new!r}"]


def assert_kept(old, new):
    assert breaks(old, json.loads(json.dumps(new))) == []


def test_additions_are_allowed_and_nothing_else():
    old = {"f": {"a": {"place": 0, "default": "1"}}, "M.msg": ["int32 x"], "p": 0.5}
    assert not breaks(old, old | {"g": {}, "f": old["f"] | {"b": {"place": 1, "default": "2"}}})
    for change in (
        {"f": {}},
        {"f": {"a": {"place": 1, "default": "1"}}},
        {"f": old["f"] | {"b": {"place": 1, "default": "required"}}},
        {"M.msg": ["int32 x", "int32 y"]},
        {"p": 0.501},
    ):
        assert len(breaks(old, old | change)) == 1


def test_the_public_surface(release):
    assert_kept(release("surface"), surface())


@same_solver
@pytest.mark.parametrize("case", answers.CASES)
def test_the_answers(case, release, tmp_path):
    assert_kept(release("answers")[case], answers.replay(case, tmp_path))


@same_solver
def test_a_bag_of_inputs(release, tmp_path):
    assert_kept(release("answers")["paper"], answers.replay("paper", tmp_path, source="input_bag"))


@same_solver
@pytest.mark.parametrize("case", answers.SAVED)
def test_a_saved_map(case, release):
    saved = release("maps")[case]
    config = Config.from_parameters(saved["config"])
    assert_kept(saved["gives"], answers.loaded(config, f"maps/{case}.npz"))


@pytest.mark.parametrize("case", answers.TRACKED)
@pytest.mark.parametrize("folder", RELEASES[1:], ids=lambda folder: folder.name)
def test_a_map_made_behind_a_tracker(case, folder):
    """It opens whole, though a later release may estimate better. The first had no such maps."""
    saved = json.loads((folder / "tracked_maps.json").read_text())[case]
    config = Config.from_parameters(saved["config"])
    old, new = saved["holds"], answers.contents(config, folder / "maps" / f"{case}.npz")
    for part in "tracks", "merges", "noise":
        assert_kept(old[part], new[part])
    assert list(new["objects"]) == list(old["objects"])
    for name, before in old["objects"].items():
        after = new["objects"][name]
        np.testing.assert_allclose(after["classes"], before["classes"], atol=0.05)
        for belief in "existence", "moving":
            assert after[belief] == pytest.approx(before[belief], abs=0.05)
        if before["existence"] > 0.9 and before["moving"] < 0.5:
            np.testing.assert_allclose(after["position"], before["position"], atol=0.15)
    np.testing.assert_allclose(new["trajectory"], old["trajectory"], atol=0.15)


def test_a_bag_of_results(release):
    """Our own types read every message, and write it back byte for byte."""
    store = typestore()
    with Reader("results_bag") as reader:
        assert {"/hypotheses", "/objects"} <= {each.topic for each in reader.connections}
        for each in reader.connections:
            assert each.digest == store.hash_rihs01(each.msgtype)
        for each, _, data in reader.messages():
            message = store.deserialize_cdr(data, each.msgtype)
            assert bytes(store.serialize_cdr(message, each.msgtype)) == bytes(data)

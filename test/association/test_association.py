"""Objects, and not tracks, end up on the map."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import rigs
import scenes
from helpers import ROOT
from scenes import assert_each_object_once, mapped, room, run, track_score

from hybrid_belief_ros import Bearing, Classification, Frame, HybridBeliefError, Slam
from hybrid_belief_ros.association.edits import Relabel
from hybrid_belief_ros.core import limits, se2
from hybrid_belief_ros.report.scoring import score
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"range_use": False},
        {"association": "none"},
        {"semantic_model": "paper", "semantic_sigma": 2.0},
    ],
    ids=["tracks", "rays", "none", "paper"],
)
def test_forgotten_and_reused_ids_misses_and_ghosts(changes):
    laps = 3.5 if "range_use" in changes else 2.0  # Rays take longer to settle.
    world = room(laps, tracker=Tracker(1.0, reuse=0.5, miss=0.15, ghosts=0.1), **changes)
    assert_each_object_once(world, slam := run(world))
    assert score(world.truth, slam.trajectory(), [], ()).path_rmse < 0.1
    if world.config.association == "tracks":
        found = track_score(world, slam)
        assert found.idf1 > 0.95
        assert found.sure_and_wrong == 0 < found.sure


@pytest.mark.long
def test_a_long_loop_closes_by_constellation():
    world = scenarios.circuit(seed=1)
    slam, frames = Slam(world.config), list(world.frames())
    for frame in frames[:560]:
        slam.update(frame)
    assert se2.travel(slam.robot().pose, world.truth.trajectory[559, 1:]) > 3
    for frame in frames[560:]:
        slam.update(frame)
    assert se2.travel(slam.robot().pose, world.truth.trajectory[-1, 1:]) < 0.5
    assert track_score(world, slam).idf1 == 1
    assert any(each.closes_loop for each in slam.associations().merges)


def test_two_ids_that_swap_are_split():
    world = room(1.0, tracker=Tracker(100.0))
    frames = list(world.frames())
    a, b = (each.object_id for each in frames[20].bearings[:2])

    def swapped(items):
        return tuple(
            replace(s, object_id={a: b, b: a}.get(s.object_id, s.object_id)) for s in items
        )

    frames[20:] = (
        replace(f, bearings=swapped(f.bearings), classifications=swapped(f.classifications))
        for f in frames[20:]
    )
    assert_each_object_once(world, slam := run(world, frames))
    spans = [t for t in slam.associations(everything=True).tracks if t.track_id == a]
    assert spans[0].end < frames[20].stamp <= spans[1].start
    assert spans[0].candidates[0].object_id != spans[1].candidates[0].object_id


def sighted(k, things, speed=0.05):
    """A frame on a drive along x. Each thing has an id, a position and scores."""
    offsets = [np.subtract(position, (speed * k, 0)) for _, position, _ in things]
    bearings = (
        Bearing(t[0], np.arctan2(y, x), np.hypot(x, y))
        for t, (x, y) in zip(things, offsets, strict=True)
    )
    return Frame(
        k / 5, (speed * k, 0, 0), tuple(bearings), tuple(Classification(n, s) for n, _, s in things)
    )


CHAIR, PERSON, VAGUE = {"chair": 1.0}, {"person": 1.0}, {"chair": 0.5, "person": 0.5}


def test_a_join_that_later_evidence_refutes_is_undone():
    """A track joins the only object there. Then a neighbour shows up, which fits it far better."""
    slam, here, beside = Slam(scenes.CONFIG), (4.0, 3.0), (4.22, 3.0)

    def owner():
        (track,) = (t for t in slam.associations(everything=True).tracks if t.track_id == "x")
        return track.candidates[0].object_id

    for k in range(700):
        things = [("post", (5, -2), {"plant": 1.0})]
        if k < 100 or 140 <= k < 600:
            things += [(f"a{k // 20}", here, CHAIR)] * (k % 20 < 3)
        things += [("x", beside, VAGUE)] * (120 <= k < 123)
        if k >= 600:
            things += [(f"a{k // 10}", here, CHAIR), (f"b{k // 10}", beside, VAGUE)] * (k % 10 < 8)
        slam.update(sighted(k, things, speed=0.005))
        if k == 599:
            assert owner() == "a0"
    for k in range(700, 1100):
        slam.update(sighted(k, [("post", (5, -2), {"plant": 1.0})], speed=0.005))
    (neighbour,) = (o for o in slam.objects() if np.hypot(*(o.pose[:2] - beside)) < 0.08)
    assert owner() == neighbour.object_id != "a0"


def test_a_visit_that_is_split_off_and_joins_again_still_counts():
    slam = run(room(3.0))
    slam.settle()
    labels = slam._map.association.labels
    each = next(o for o in labels.objects.values() if o.visits == len(o.tracks) == 3)
    slam._map.apply([Relabel(labels.split([each.tracks[1]]))])
    slam.settle()
    assert each.visits == len(each.tracks) == 3


def test_height_and_size_tell_apart_what_the_plane_cannot():
    def frame(k, *things):
        seen = [
            Bearing(n, 0.3, 3.0, elevation=np.arctan2(z, 3), box=(s, s, s, 0.0))
            for n, z, s in things
        ]
        return Frame(
            k / 5, (0, 0, 0), tuple(seen), tuple(Classification(n, CHAIR) for n, *_ in things)
        )

    slam = Slam(scenes.CONFIG)
    for k in range(10):
        slam.update(frame(k, ("low", 0.2, 0.2), ("high", 1.2, 0.2), ("large", 0.2, 0.9)))
    for k, (name, z, size) in enumerate([("a", 1.2, 0.2), ("b", 0.2, 0.9), ("c", 0.2, 0.2)] * 10):
        slam.update(frame(30 + k, (name, z, size)))
    found = {t.track_id: t.candidates[0] for t in slam.associations(everything=True).tracks}
    assert [found[name].object_id for name in "abc"] == ["high", "large", "low"]


def test_an_unsettled_track_counts_once_and_has_no_say_under_the_prior(tmp_path):
    (prior := tmp_path / "prior.yaml").write_text(
        "{kind: scenes, scenes: {a: {weight: 1, classes: {person: 3}},"
        " b: {weight: 1, classes: {chair: 3}}}}"
    )
    slam, scores = Slam(replace(scenes.CONFIG, prior=str(prior))), {"chair": 0.6, "person": 0.4}
    for k in range(20):
        slam.update(sighted(k, [("a", (1.5, 0), scores), ("far", (4, 2), VAGUE)], speed=0))
    before, classes = slam.probability_near(["person"], 2.0), slam.objects()[1].probabilities
    for k in range(40, 44):
        slam.update(sighted(k, [("b", (1.7, 0), scores)], speed=0))
    (track,) = (each for each in slam.associations().tracks if each.track_id == "b")
    assert track.candidates[0].object_id == "a"
    assert 0.5 < track.candidates[0].probability < 0.995
    assert slam.belief().objects == ("a", "far")
    np.testing.assert_allclose(slam.objects()[1].probabilities, classes)
    assert before.upper <= slam.probability_near(["person"], 2.0).upper < 1.3 * before.upper


def test_ids_are_never_reused_and_hypotheses_follow_merges():
    world = room(2.0, tracker=Tracker(1.0, reuse=1.0, ghosts=0.2))
    slam, gone = Slam(world.config, choose_hypotheses=False), set()
    for frame in world.frames():
        belief = slam.update(frame)
        assert gone.isdisjoint(belief.objects)
        assert belief.hypotheses[0].probability_upper + belief.pruned_mass_lower == pytest.approx(1)
        gone |= {each.absorbed for each in slam.associations().merges}
    assert belief.objects == tuple(each.object_id for each in slam.objects())
    merge = next(each for each in slam.associations().merges if each.into in belief.objects)
    edited = slam.edit_hypotheses(add=[{merge.absorbed: "person"}], clear=True)
    assert edited.hypotheses[0].classes[edited.objects.index(merge.into)] == "person"


@pytest.mark.long
def test_ghosts_cannot_fill_the_map(monkeypatch):
    monkeypatch.setattr(limits, "OBJECTS", 100)
    world = room(3.0, tracker=Tracker(1.0, ghosts=0.7))
    slam = run(world)
    assert len(slam.associations(everything=True).tracks) > 250
    assert not slam.drops.counts
    # The first steps' odometry shifts the whole map by 0.2 m, ghosts or not, so it is aligned.
    true = np.array(list(world.truth.poses.values()))[:, :2]
    found = np.array([each.pose[:2] for (each,) in (scenes.near(slam, spot) for spot in true)])
    np.testing.assert_allclose(se2.transform(se2.align(true, found), found), true, atol=0.05)


def test_known_ids_from_a_forgetful_tracker_get_a_warning():
    world = room(3.0, association="known")
    assert "set association to tracks" in run(world).drops.standing["ids"]
    assert not run(replace(world, tracker=None)).drops.standing
    dense = scenarios.loop(objects=60, classes=2, steps=300)
    assert not run(
        replace(dense, config=replace(dense.config, semantic_model="scores"))
    ).drops.standing


@pytest.mark.parametrize(
    ("name", "mode"), [("late_mount", "tracks"), ("two_cameras", "tracks"), ("two_cameras", "none")]
)
def test_rigs(name, mode, cli, tmp_path):
    events = rigs.RIGS[name].make(scene := rigs.Scene(5))
    _, rows = rigs.replay(cli, tmp_path, events, {"association": mode})
    found = np.array([[float(row[axis]) for axis in "xyz"] for row in rows.values()])
    true = [scene.objects[n][:3, 3] for n in ("abcr" if name == "two_cameras" else "abc")]
    np.testing.assert_allclose(sorted(found.tolist()), sorted(np.array(true).tolist()), atol=0.03)


@pytest.mark.parametrize(("first", "changes"), [("tracks", {"noise_learn": True}), ("known", {})])
def test_a_saved_map_goes_on_associating(first, changes, tmp_path):
    world = room(2.0, **changes)
    frames = list(world.frames())
    early = run(replace(world, config=replace(world.config, association=first)), frames[:90])
    early.save(tmp_path / "map.npz")
    (slam := Slam(world.config)).load(tmp_path / "map.npz")
    assert [o.object_id for o in slam.objects()] == [o.object_id for o in early.objects()]
    assert slam.noise() == early.noise()
    if first == "tracks":
        saved, loaded = (
            [t.candidates for t in s.associations(everything=True).tracks] for s in (early, slam)
        )
        assert saved == loaded
    for frame in frames[90:]:
        slam.update(frame)
    assert_each_object_once(world, slam)

    slam.save(tmp_path / "map.npz")
    (known := Slam(replace(world.config, association="known"))).load(tmp_path / "map.npz")
    assert {o.object_id for o in mapped(slam)} <= {o.object_id for o in known.objects()}


def test_a_map_of_format_1_opens_whole_and_a_damaged_record_is_refused(tmp_path):
    (slam := Slam(replace(scenes.CONFIG, classes=()))).load(
        ROOT / "test/data/release_0.1.0/maps/scores.npz"
    )
    assert {each.object_id for each in mapped(slam)} == set("ABCDEF")
    slam.save(tmp_path / "map.npz")
    arrays = dict(np.load(tmp_path / "map.npz"))
    for old, new in (b'"fates": {}', b'"fates": {"x": "x"}'), (b'"rivals": [', b'"rivals": [99, '):
        header = np.frombuffer(arrays["header"].tobytes().replace(old, new), np.uint8)
        np.savez(tmp_path / "bad.npz", **arrays | {"header": header})
        with pytest.raises(HybridBeliefError, match="cannot be loaded"):
            slam.load(tmp_path / "bad.npz")


def test_simulate_and_replay(cli, tmp_path):
    folder, out = tmp_path / "run", tmp_path / "out"
    cli(
        "simulate", "--out", folder, "--forget", 0.5, "--miss", 0.3, "--reuse", 0.3, "--ghosts", 0.1
    )
    cli("replay", folder, "--params", folder / "params.yaml", "--out", out, "--bag")
    with (out / "associations.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["track_id", "object_id", "probability", "start", "end"]
    assert all(0.01 < float(row["probability"]) <= 1 for row in rows)
    assert len(rows) > 30
    with (out / "objects.csv").open() as file:
        real = {row["object_id"] for row in csv.DictReader(file) if float(row["existence"]) > 0.5}
    assert len(real) == 6
    assert {row["object_id"] for row in rows if float(row["probability"]) > 0.9} - {""} == real


def test_tracks_that_are_placed_after_leaving_the_window_make_no_duplicates():
    """Tracks last a few frames here, and are placed only when they end."""
    world = scenarios.room(steps=160)
    slam = Slam(replace(world.config, semantic_model="scores", association="tracks"))
    for frame in Tracker(forget=0.35).track(world.frames()):
        slam.update(frame)
        assert sum(each.existence > 0.5 for each in slam.objects()) <= len(world.truth.poses)
        assert all(map(slam._map.geometry.is_local, slam._map.landmarks()))


def test_an_object_that_is_placed_after_leaving_the_window_has_the_full_solves_covariance():
    """The last update admits two objects that were each seen once, long before."""
    world = scenarios.room(steps=40)
    slam = Slam(replace(world.config, semantic_model="scores", association="tracks"))
    graph = slam._map.geometry
    for frame in list(Tracker(forget=0.35).track(world.frames()))[:34]:
        held_out = list(filter(graph.is_held_out, slam._map.objects.ids))
        slam.update(frame)
    before = {each.object_id: each.covariance[:2, :2] for each in slam.objects()}
    graph.solve_all()
    solved = {each.object_id: each.covariance[:2, :2] for each in slam.objects()}
    admitted = [name for name in held_out if name in solved and not graph.is_held_out(name)]
    for name in admitted:
        assert np.linalg.norm(before[name] - solved[name]) < 0.3 * np.linalg.norm(solved[name])
    assert len(admitted) >= 2

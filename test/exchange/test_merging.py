"""Several maps as one."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scenes
from helpers import ROOT, assert_near, estimate, long, probabilities
from scenes import feed, points

from hybrid_belief_ros import Config, HybridBeliefError, Slam, export_map, import_survey, merge_maps
from hybrid_belief_ros.core import se2, tuning
from hybrid_belief_ros.files.csv_file import write_table
from hybrid_belief_ros.geometry import scheduler
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.scenarios import hall, two_drives, waking, zeroed


def saved(world, file, frames=None):
    scenes.run(world, zeroed(list(world.frames())) if frames is None else frames).save(file)
    return file


def opened(file, config):
    (slam := Slam(config)).load(file)
    return slam


def beliefs(slam):
    """For each object: its classes, its existence and the size of its covariance."""
    return {
        o.object_id: [*o.probabilities, o.existence, np.trace(o.covariance[:2, :2]) ** 0.5]
        for o in scenes.mapped(slam)
    }


@pytest.mark.parametrize("seed", [6, 26, *long(*range(0, 20, 4))])
def test_two_drives_become_one_map(seed, cli, tmp_path):
    first, second, first_T_second = two_drives(seed, overlap=True)
    files = [saved(each, tmp_path / f"{n}.npz") for n, each in enumerate((first, second))]
    (fit,) = merge_maps(files, out := tmp_path / "merged.npz")
    assert se2.travel(fit.first_T_map, first_T_second) < 0.5
    assert fit.probability > 0.999
    slam, start = opened(out, first.config), first.truth.trajectory[0, 1:]
    true = [se2.between(start, pose) for pose in first.truth.poses.values()]
    assert len(points(slam)) == len(true)
    assert all(scenes.near(slam, pose) for pose in true)

    frames, poses = waking(first, 20, 50, seed=7)
    assert not feed(slam, frames)[-1]
    assert se2.travel(slam.robot().pose, se2.between(start, poses[-1])) < 0.5
    assert len(points(slam)) == len(true)
    assert f"{fit.shared} objects are shared" in cli("map", "merge", *files, "--out", out)


def test_maps_that_do_not_overlap_are_refused(cli, tmp_path):
    files = [saved(o, tmp_path / f"{n}.npz") for n, o in enumerate(two_drives(3, False)[:2])]
    assert "do not overlap" in cli("map", "merge", *files, "--out", tmp_path / "m.npz", status=1)
    assert not (tmp_path / "m.npz").exists()


def survey(file, places, labels):
    rows = [(*place.tolist(), label) for place, label in zip(places, labels, strict=True)]
    write_table(file.with_suffix(".csv"), ["x", "y", "class"], rows)
    import_survey(file.with_suffix(".csv"), file)
    return file


@pytest.mark.parametrize("order", [1, -1])
def test_a_room_that_fits_in_two_ways_is_refused(order, tmp_path):
    world = hall(5)
    places, labels = (
        np.array(list(world.truth.poses.values()))[:, :2],
        [*world.truth.classes.values()],
    )
    twins = survey(
        tmp_path / "twins.npz", np.vstack([places, places + np.array([40, 0])]), labels * 2
    )
    room = saved(world, tmp_path / "room.npz", list(world.frames())[:100])
    with pytest.raises(HybridBeliefError, match=r"fit in two ways, (39|40)"):
        merge_maps([twins, room][::order], tmp_path / "merged.npz")


def test_a_survey_gives_a_map_its_frame_and_keeps_its_accuracy(tmp_path):
    world, utm_T_hall = hall(5), np.array([4e5, 5.5e6, -1.0])
    places = se2.transform(utm_T_hall, np.array(list(world.truth.poses.values())))
    part = survey(tmp_path / "part.npz", places[:14], [*world.truth.classes.values()][:14])
    room = saved(world, tmp_path / "room.npz")
    merge_maps([part, room], out := tmp_path / "merged.npz")
    slam = opened(out, world.config)
    assert len(points(slam)) == 24
    assert all(scenes.near(slam, each, 0.1 if n < 14 else 0.3) for n, each in enumerate(places))
    merge_maps([room, part], out)
    assert_near(points(opened(out, world.config)), points(opened(room, world.config)), 0.3)


def test_class_evidence_adds_up_and_what_was_inherited_counts_once(tmp_path):
    """The paper's model takes every sighting as independent, so log odds add."""
    world = scenarios.demo()
    config = replace(world.config, semantic_sigma=2.5, estimator="robust")
    frames, files = list(world.frames()), [tmp_path / f"{name}.npz" for name in "mabc"]
    estimate(config, frames[:40]).save(files[0])
    for file, part in (files[1], frames[40:80]), (files[2], frames[80:]):
        (slam := Slam(config)).load(files[0], world.truth.trajectory[frames.index(part[0]), 1:])
        feed(slam, part)
        slam.save(file)
    for chosen in files[1:3], files[:3], [files[2], files[0], files[1], files[2]]:
        merge_maps(chosen, files[3])
        merged, whole = opened(files[3], config), estimate(config, frames)
        expected = {o.object_id: o.probabilities for o in whole.objects()}
        assert_near({o.object_id: o.probabilities for o in merged.objects()}, expected, 0.015)
        assert len(merged._map.geometry.export()["sightings"]) == sum(
            len(f.bearings) for f in frames
        )
    assert np.abs(probabilities(opened(files[1], config))[0] - probabilities(whole)[0]).max() > 0.03


def test_two_visits_to_one_saved_map_behind_a_tracker(tmp_path):
    """Both go on into the same new ground, which neither has inherited."""
    world = hall(7, 40)
    base = saved(world, tmp_path / "base.npz", list(world.frames())[:40])
    for n in 1, 2:
        feed(slam := opened(base, world.config), waking(world, 5 * n, 70, seed=n)[0])
        slam.save(tmp_path / f"{n}.npz")
    merge_maps([tmp_path / "1.npz", tmp_path / "2.npz"], out := tmp_path / "merged.npz")
    slam = opened(out, world.config)
    assert all(len(scenes.near(slam, pose, 0.2)) <= 1 for pose in world.truth.poses.values())
    assert 0 <= len(points(slam)) - len(points(opened(tmp_path / "2.npz", world.config))) <= 1
    merge_maps([out, base, tmp_path / "2.npz"], again := tmp_path / "again.npz")
    assert_near(beliefs(opened(again, world.config)), beliefs(slam), 0.01)


@pytest.mark.parametrize("visits", [[0], *long([1, 0], [0, 1], [0, 0])], ids=str)
def test_the_newest_word_on_an_object_holds_in_either_order(visits, monkeypatch, tmp_path):
    """`visits` says whether the object is there on each later day."""
    if is_deleted := visits == [0, 0]:  # That would otherwise take many more days.
        monkeypatch.setattr(tuning, "NEGLIGIBLE", 0.1)
        monkeypatch.setattr(tuning, "DOUBT_SECONDS", 5.0)
    world = hall(3, 20)
    world = replace(world, config=replace(world.config, sensor_field_of_view=0.0))
    scenes.run(world).save(tmp_path / "0.npz")
    now = np.array(list(world.truth.poses.values()))
    place, now[15] = now[15].copy(), np.nan
    for day, is_there in enumerate(visits):
        then = replace(
            world.truth, trajectory=world.truth.trajectory + np.array([1e3 * day, 0, 0, 0])
        )
        again = replace(world, truth=then, change=None if is_there else lambda *_: now)
        slam = opened(tmp_path / f"{day}.npz", world.config)
        feed(slam, waking(again, 0, 190, seed=1 + day)[0])
        slam.save(newest := tmp_path / f"{day + 1}.npz")
        assert len(scenes.near(slam, place)) == is_there
    assert all(math.dist(o.pose[:2], place[:2]) > 0.5 for o in slam.objects()) == is_deleted
    for older in list(tmp_path.glob("?.npz")):
        for files in [older, newest], [newest, older]:
            merge_maps(files, out := tmp_path / "merged.npz")
            assert len(scenes.near(merged := opened(out, world.config), place)) == is_there
            assert len(points(merged)) == len(points(slam))


def test_an_earlier_checkpoint_of_a_run_that_has_since_been_thinned(monkeypatch, tmp_path):
    monkeypatch.setattr(scheduler, "_FIRST_THINNING", 128)
    world = scenarios.room(steps=240)
    config = replace(world.config, semantic_sigma=3.0, keyframe_repeats=1, samples=20)
    slam, frames = Slam(config), list(world.frames())
    feed(slam, frames[:100])
    slam.save(early := tmp_path / "early.npz")
    feed(slam, frames[100:])
    slam.save(late := tmp_path / "late.npz")
    assert slam._map.geometry.head < 200
    counts = []
    for files in [late, early], [early, late]:
        merge_maps(files, out := tmp_path / "merged.npz")
        with np.load(out) as arrays:
            counts.append(arrays["views"][:, 4].sum())
    every = sum(len(each.classifications) for each in frames)
    assert counts[0] == every
    assert 0.5 * every < counts[1] <= every


@pytest.mark.parametrize(
    "file", sorted((ROOT / "test/data").rglob("*.npz")), ids=lambda file: "/".join(file.parts[-3:])
)
def test_a_map_merged_with_itself_is_the_same(file, tmp_path):
    (fit,) = merge_maps([file, file], tmp_path / "merged.npz")
    np.testing.assert_allclose(fit.first_T_map, 0.0, atol=1e-6)
    for name, each in ("before", file), ("after", tmp_path / "merged.npz"):
        export_map(each, tmp_path / name)
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    places = np.column_stack([2.0 * np.arange(count), np.zeros(count)])
    return places + rng.uniform([-0.8, -6], [0.8, 6], (count, 2)), rng.choice([*"abc"], count)


@pytest.mark.parametrize("own", [np.r_[:15, 30:45], np.r_[15:45]])
@pytest.mark.parametrize("shift", [0.0, 0.01])
def test_the_ids_that_an_import_makes_up_join_nothing(own, shift, tmp_path):
    places, labels = scattered(45)
    first = survey(tmp_path / "a.npz", places[:30], labels[:30])
    second = survey(tmp_path / "b.npz", places[own] + shift, labels[own])
    (fit,) = merge_maps([first, second], out := tmp_path / "merged.npz")
    slam = opened(out, Config())
    assert (fit.shared, len(points(slam))) == (15, 45)
    assert all(scenes.near(slam, each, 0.05) for each in places)


def test_two_robots_that_number_objects_as_they_meet_them(tmp_path):
    world = replace(hall(3, 40), tracker=None)
    world = replace(world, config=replace(world.config, association="known"))
    path, files = world.truth.trajectory, []
    for n, poses in enumerate([path[:75, 1:], path[125:50:-1, 1:]]):
        truth = replace(world.truth, trajectory=np.column_stack([path[:75, 0] + 1e3 * n, poses]))
        numbers, frames = {}, []
        for frame in replace(world, truth=truth, seed=n).frames():
            for each in sorted(frame.bearings, key=lambda each: each.object_id):
                numbers.setdefault(each.object_id, str(len(numbers)))
            seen = (
                [replace(o, object_id=numbers[o.object_id]) for o in kind]
                for kind in (frame.bearings, frame.classifications)
            )
            frames.append(replace(frame, bearings=(*next(seen),), classifications=(*next(seen),)))
        files.append(saved(world, tmp_path / f"{n}.npz", frames))
    (fit,) = merge_maps(files, out := tmp_path / "merged.npz")
    slam = opened(out, world.config)
    assert fit.bent < 0.2
    assert len(points(slam)) == len(world.truth.poses)
    assert all(scenes.near(slam, pose) for pose in world.truth.poses.values())


def test_unrelated_surveys_with_one_datum_do_not_overlap(tmp_path):
    sites = [(places - places[0], labels) for places, labels in (scattered(20, n) for n in (1, 2))]
    files = [survey(tmp_path / f"{n}.npz", *each) for n, each in enumerate(sites)]
    with pytest.raises(HybridBeliefError, match="do not overlap"):
        merge_maps(files, tmp_path / "merged.npz")


def test_a_corrected_class_in_a_survey_is_not_taken_for_old_news(tmp_path):
    places, labels = scattered(12)
    corrected = [*labels[:-1], next(each for each in labels if each != labels[-1])]
    files = [survey(tmp_path / f"{n}.npz", places, o) for n, o in enumerate([labels, corrected])]
    (fit,) = merge_maps(files, out := tmp_path / "merged.npz")
    best = np.sort(probabilities(opened(out, Config())).max(axis=1))
    assert (fit.disputed, len(best)) == (1, 12)
    assert best[0] < 0.6 < 0.99 < best[1]


def test_a_merged_map_refuses_the_recordings_that_it_holds(tmp_path):
    worlds = scenarios.demo(), scenarios.demo(steps=60)
    drives = [list(each.frames()) for each in worlds]
    files = [tmp_path / "a.npz", tmp_path / "b.npz"]
    for frames, file in zip(drives, files, strict=True):
        estimate(worlds[0].config, frames).save(file)
    merge_maps(files, out := tmp_path / "merged.npz")
    for frames in drives:
        feed(slam := opened(out, worlds[0].config), frames)
        assert slam.drops.counts["frame is already in the loaded map"] >= len(frames) - 1

    known = slam.objects()[::-1]
    labels = [slam.classes[each.probabilities.argmax()] for each in known]
    listing = survey(tmp_path / "survey.npz", [each.pose[:2] + 100 for each in known], labels)
    (fit,) = merge_maps([listing, files[0]], out)
    assert se2.travel(fit.first_T_map, [100, 100, 0]) < 0.2

"""A map's objects as a list, and a surveyor's list as a map."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import scenes
from helpers import ROOT, assert_near, probabilities
from scenes import feed, points

from hybrid_belief_ros import Config, HybridBeliefError, Slam, export_map, import_survey
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.files.csv_file import write_table
from hybrid_belief_ros.sim.scenarios import hall, waking

WORLD = hall(4, 36)
UTM_T_HALL = np.array([691_234.5, 5_334_567.25, 2.0])
TRUE = {name: se2.transform(UTM_T_HALL, pose) for name, pose in WORLD.truth.poses.items()}


def rows_of(file):
    with file.open(encoding="utf-8", newline="") as opened:
        return list(csv.DictReader(opened))


def surveyed(folder, places, sigma=0.02):
    rows = [(n, *p.tolist(), WORLD.truth.classes[n], sigma) for n, p in places.items()]
    write_table(folder / "survey.csv", ["object_id", "x", "y", "class", "sigma"], rows)
    import_survey(folder / "survey.csv", folder / "survey.npz")
    return folder / "survey.npz"


def test_export_gives_the_objects_of_the_run_with_no_parameters(cli, run_folder, tmp_path):
    words = "--params", run_folder / "params.yaml", "--save", tmp_path / "map.npz", "--no-report"
    cli("replay", run_folder, "--out", tmp_path / "out", *words)
    cli("map", "export", tmp_path / "map.npz", "--out", tmp_path / "objects.csv")
    assert (tmp_path / "objects.csv").read_text() == (tmp_path / "out/objects.csv").read_text()
    assert "map itself" in cli(
        "map", "export", tmp_path / "map.npz", "--out", tmp_path / "map.npz", status=1
    )


@pytest.mark.parametrize(
    "file", sorted((ROOT / "test/data").rglob("*.npz")), ids=lambda file: "/".join(file.parts[-3:])
)
def test_every_released_map_is_exported_where_it_has_its_objects(file, tmp_path):
    export_map(file, tmp_path / "objects.csv")
    with np.load(file) as arrays:
        ids, places = json.loads(arrays["header"].tobytes())["objects"], arrays["landmarks"][:, :2]
    found = {
        o["object_id"]: [float(o["x"]), float(o["y"])] for o in rows_of(tmp_path / "objects.csv")
    }
    stored = {name: place for name, place in zip(ids, places, strict=True) if name in found}
    assert len(found) > len(ids) / 2
    for name, place in stored.items():
        assert np.isnan(place).any() or np.allclose(found[name], place, atol=1e-3)


def test_import_and_then_export_give_the_survey_back(cli, tmp_path):
    (tmp_path / "survey.csv").write_text(
        "Object ID;Class;X;Y;Z;Sigma;Remarks\r\n"
        "007;Lamp post;691.234,567;5.334.567,891;4,5;0,01;rusty\r\n"
        "=1+1;lamp_post;691240,25;5334560,5;;;\r\n"
        ";Tür;691250;5334570;1;0,5;\r\n;;;;;;\r\n",
        encoding="utf-16",
    )
    cli("map", "import", tmp_path / "survey.csv", "--out", tmp_path / "map.npz")
    cli("map", "export", tmp_path / "map.npz", "--out", tmp_path / "back.csv")
    back = rows_of(tmp_path / "back.csv")
    assert [[o["object_id"], o["x"], o["y"], o["z"]] for o in back] == [
        ["007", "691234.567", "5334567.891", "4.5"],
        ["'=1+1", "691240.25", "5334560.5", ""],
        ["survey_3", "691250.0", "5334570.0", "1.0"],
    ]
    assert [round(float(o["p_Lamp post"]), 2) for o in back] == [1, 1, 0]

    for changes in {}, {"semantic_model": "paper"}, {"association": "tracks", "noise_learn": True}:
        slam = Slam(Config(classes=("TÜR", "car", "lamp_post"), **changes))
        slam.load(tmp_path / "map.npz")
        objects = slam.objects()
        assert probabilities(slam).argmax(axis=1).tolist() == [2, 2, 0]
        assert min(probabilities(slam).max(axis=1).min(), *(o.existence for o in objects)) > 0.98
        np.testing.assert_allclose(objects[0].pose[:2], [691234.567, 5334567.891], 0, 1e-6)
        assert [each.z for each in objects] == [4.5, None, 1.0]
        sigmas = [np.sqrt(each.covariance[0, 0]) for each in objects]
        np.testing.assert_allclose(sigmas, [0.01, 0.05, 0.5], rtol=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n1,2", "no column class"),
        ("x,y,class\n", "0 objects"),
        ("x,y,class\n1,2,a\n3,,a", "row 3: y is missing"),
        ("x,y,class\n1,2,a\n3,nan,a", "row 3: x and y must be numbers"),
        ("x,y,class\n1,2,", "row 2: class is empty"),
        ("x,y,class,sigma\n1,2,a,-1", "row 2: sigma must be"),
        ("x,y,class,object_id\n1,2,a,p\n3,4,a,p", "row 3: object_id is repeated"),
        ("x,y,class\n11.5001,48.1,a\n11.5002,48.1,a\n11.5003,48.1001,a", "look like degrees"),
    ],
)
def test_a_bad_survey_is_refused_with_the_cause(text, cause, cli, tmp_path):
    (tmp_path / "survey.csv").write_text(text)
    assert cause in cli("map", "import", tmp_path / "survey.csv", "--out", tmp_path / "m", status=1)
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {"mode": "localization"},
        {"mode": "localization", "association": "known"},
        {"noise_learn": True},
        {"range_use": False, "noise_learn": True},
    ],
    ids=str,
)
def test_a_robot_finds_itself_in_a_survey_and_leaves_it_as_accurate(changes, tmp_path):
    (slam := Slam(replace(WORLD.config, **changes))).load(surveyed(tmp_path, TRUE))
    frames, poses = waking(WORLD, 10, 100)
    assert not any(feed(slam, frames)[60:])
    assert se2.travel(slam.robot().pose, se2.compose(UTM_T_HALL, poses[-1])) < 0.3
    assert_near({name: points(slam)[name] for name in TRUE}, TRUE, 0.05)
    assert len(points(slam)) <= len(TRUE) + 1 + 3 * ("range_use" in changes)
    slam.save(tmp_path / "again.npz")
    (again := Slam(slam.config)).load(tmp_path / "again.npz")
    assert_near({name: points(again)[name] for name in TRUE}, TRUE, 0.05)


def test_a_rough_survey_is_refined_and_a_fine_one_holds(tmp_path):
    """The same error of 0.2 m is in one object, whose stated accuracy differs."""
    errors = []
    for sigma in 0.003, 0.3:
        file = surveyed(tmp_path, {n: o + [0.2, 0.0] * np.array(n == "9") for n, o in TRUE.items()})
        rows = [
            o | {"sigma": sigma} if o["object_id"] == "9" else o
            for o in rows_of(tmp_path / "survey.csv")
        ]
        write_table(tmp_path / "survey.csv", list(rows[0]), [list(o.values()) for o in rows])
        import_survey(tmp_path / "survey.csv", file)
        world = replace(WORLD, config=replace(WORLD.config, association="known"), tracker=None)
        slam = Slam(world.config)
        slam.load(file, se2.compose(UTM_T_HALL, world.truth.trajectory[0, 1:]))
        feed(slam, list(world.frames())[:50])
        errors.append(np.hypot(*(points(slam)["9"] - TRUE["9"])))
    assert errors == [pytest.approx(0.2, abs=0.01), pytest.approx(0.0, abs=0.06)]


def test_last_years_survey(tmp_path):
    """A third of its objects have gone, and as many are new."""
    names = list(TRUE)
    gone = hall(99, 12).truth.poses
    places = {n: TRUE[n] for n in names if int(n) % 3}
    places |= {
        n: se2.transform(UTM_T_HALL, o) for n, o in zip(names[::3], gone.values(), strict=True)
    }
    (slam := Slam(replace(WORLD.config, mode="localization"))).load(surveyed(tmp_path, places))
    frames, poses = waking(WORLD, 0, 150)
    lost = feed(slam, frames)
    assert lost.index(False) < 70
    assert not any(lost[lost.index(False) :])
    assert se2.travel(slam.robot().pose, se2.compose(UTM_T_HALL, poses[-1])) < 0.3
    assert len(scenes.mapped(slam)) == len(places)


def test_geojson(cli, tmp_path):
    """At 45°, a degree is 111,131.8 m to the north and 78,846.8 m to the east (WGS 84)."""
    (tmp_path / "survey.csv").write_text("x,y,class\n10,20,a\n110,20,b\n10,120,b\n")
    import_survey(tmp_path / "survey.csv", file := tmp_path / "map.npz")
    out = tmp_path / "map.geojson"
    cli("map", "export", file, "--out", out, "--origin", 45, -120, "--heading", 0, "--at", 10, 20)
    features = json.loads(out.read_text())["features"]
    expected = [[-120, 45], [-120, 45 + 100 / 111_131.8], [-120 - 100 / 78_846.8, 45]]
    np.testing.assert_allclose([o["geometry"]["coordinates"] for o in features], expected, 0, 2e-8)
    assert [(o["properties"]["class"], o["properties"]["z"]) for o in features[:2]] == [
        ("a", None),
        ("b", None),
    ]
    for options, cause in (
        ({}, "needs both"),
        ({"origin": (120, 45), "heading": 0}, "latitude within 90"),
        ({"origin": (45, 9), "heading": 90, "at": (5e5, 5e6)}, "km from the origin"),
    ):
        with pytest.raises(HybridBeliefError, match=cause):
            export_map(file, out, **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x;y;class\n691.240;5;a\n691.234,5;9;a\n", "row 2: x is 691.240, which is unclear"),
        ("x\ty\tclass\n1,234.5\t5\ta\n1,240\t9\ta\n", "row 3: x is 1,240, which is unclear"),
        ("x,y,class\n6.91E+05,5.33E+06,a\n6.91E+05,5.33E+06,a\n", "row 3: an earlier row has"),
        ("x,y,class\n11.57,48.13,a\n11.58,48.13,a\n", "look like degrees"),
    ],
)
def test_numbers_that_a_spreadsheet_has_spoilt_are_refused(text, cause, tmp_path):
    (tmp_path / "survey.csv").write_text(text)
    with pytest.raises(HybridBeliefError, match=cause):
        import_survey(tmp_path / "survey.csv", tmp_path / "map.npz")


def test_headings_may_have_units_and_other_columns_are_named(cli, tmp_path):
    (tmp_path / "survey.csv").write_text("id,X (m),Y [m],class,Sigma (m)\nA,1,2,pole,2\n")
    printed = cli("map", "import", tmp_path / "survey.csv", "--out", tmp_path / "map.npz")
    assert "columns that are not read: id." in printed
    (slam := Slam()).load(tmp_path / "map.npz")
    assert slam.objects()[0].covariance[0, 0] == pytest.approx(4, rel=0.01)


def test_close_neighbours_in_a_survey_stay_two_objects(tmp_path):
    rows = [(*pose[:2], WORLD.truth.classes[n]) for n, pose in WORLD.truth.poses.items()]
    rows += [(40.0, 6.0, rows[0][2]), (40.2, 6.0, rows[0][2])]
    write_table(tmp_path / "survey.csv", ["x", "y", "class"], rows)
    import_survey(tmp_path / "survey.csv", tmp_path / "map.npz")
    (slam := Slam(WORLD.config)).load(tmp_path / "map.npz")
    assert not feed(slam, waking(WORLD, 0, 30)[0])[-1]
    slam.settle()
    assert len(points(slam)) == len(rows)
    assert not slam.changes()

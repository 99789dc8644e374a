"""The command line: results, refusals, and files as people save them."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, assert_near, read_beliefs, read_objects, wait_until_loaded

from hybrid_belief_ros import Config, Slam, read_frames
from hybrid_belief_ros.files.csv_file import read_table, write_table
from hybrid_belief_ros.recordings.params import load_config, write_params
from hybrid_belief_ros.sim import scenarios


def test_replay_writes_the_results(cli, run_folder, tmp_path):
    out = tmp_path / "out"
    cli(
        "replay",
        run_folder,
        "--out",
        out,
        "--params",
        run_folder / "params.yaml",
        "--set",
        "hypotheses.max=5",
    )
    assert {f.name for f in out.iterdir()} == {
        "health.json",
        "trajectory.tum",
        "objects.csv",
        "beliefs.jsonl",
        "params.yaml",
        "report.html",
    }
    assert (
        (out / "objects.csv")
        .read_text()
        .startswith("object_id,x,y,yaw,p_chair,p_person,p_plant,p_clutter,z,existence,moving\n")
    )
    assert np.loadtxt(out / "trajectory.tum").shape == (30, 8)
    beliefs = read_beliefs(out)
    assert len(beliefs) == 30
    for each in beliefs:
        assert len(each["hypotheses"]) == 5
        assert each["exact"] is True
        assert 1 <= each["effective_samples"] <= 100.001
        assert all(len(h["classes"]) == len(each["objects"]) for h in each["hypotheses"])
        assert sum(h["probability_upper"] for h in each["hypotheses"]) + each[
            "pruned_mass_lower"
        ] == pytest.approx(1)

    # The resolved parameters repeat the run, which never looks at the truth.
    first = (out / "beliefs.jsonl").read_bytes()
    (run_folder / "truth_objects.csv").write_text("nonsense")
    assert "not scored" in cli(
        "replay", run_folder, "--out", out, "--params", out / "params.yaml", "--no-report"
    )
    assert (out / "beliefs.jsonl").read_bytes() == first
    assert not (out / "report.html").exists()


def edit(file, row, change):
    lines = file.read_text().splitlines()
    lines[row - 1] = change(lines[row - 1])
    file.write_text("\n".join(lines))


def rewrite(file, column, change):
    header, *rows = (line.split(",") for line in file.read_text().splitlines())
    for row in rows:
        row[column] = change(row[column])
    file.write_text("\n".join(map(",".join, [header, *rows])))


def scale(file, column, factor):
    rewrite(file, column, lambda cell: repr(float(cell) * factor))


def give_scores(run, headings, *rows):
    lines = (f"100,{n},{row}" for n, row in enumerate(rows))
    (run / "classifications.csv").write_text("\n".join([f"stamp,object_id,{headings}", *lines]))


def add_counter(file):
    header, *rows = file.read_text().splitlines()
    file.write_text("\n".join([f"{header},frame", *(f"{o},{n}" for n, o in enumerate(rows))]))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (
            lambda run: edit(run / "odometry.csv", 7, lambda _: "1,abc,0,0"),
            "odometry.csv, row 7: x is 'abc'",
        ),
        (
            lambda run: edit(run / "odometry.csv", 9, lambda _: "1,2"),
            "odometry.csv, row 9: 2 cells for 4",
        ),
        (
            lambda run: edit(run / "odometry.csv", 3, lambda _: "nan,0,0,0"),
            "odometry.csv, row 3: stamp nan",
        ),
        (
            lambda run: edit(run / "bearings.csv", 1, lambda s: s.replace("bearing", "angle")),
            "row 1: no column bearing",
        ),
        (
            lambda run: edit(run / "classifications.csv", 1, lambda s: s.replace("plant", "chair")),
            "appears twice",
        ),
        (lambda run: (run / "odometry.csv").unlink(), "odometry.csv: No such file"),
        (
            lambda run: (run / "bearings.csv").write_text(""),
            "bearings.csv, row 1: the file is empty",
        ),
        (
            lambda run: (run / "bearings.csv").write_bytes(
                b"stamp,object_id,bearing\n100,caf\xe9,0"
            ),
            "row 2: not UTF-8",
        ),
        (lambda run: scale(run / "bearings.csv", 2, 57.3), "looks like degrees"),
        (lambda run: scale(run / "odometry.csv", 0, 1e9), "nanoseconds"),
        (lambda run: scale(run / "odometry.csv", 0, 1.7e10), "seconds; milliseconds?"),
        (lambda run: rewrite(run / "classifications.csv", 3, lambda _: ""), "person"),
        (
            lambda run: scale(run / "bearings.csv", 0, 100),
            "start at 10000.000, but odometry runs from 100.000",
        ),
    ],
)
def test_bad_input_gets_one_line_and_earlier_results_stay(damage, cause, cli, run_folder, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "objects.csv").write_text("earlier")
    damage(run_folder)
    assert cause in cli("replay", run_folder, "--out", out, status=1)
    assert [(f.name, f.read_text()) for f in out.iterdir()] == [("objects.csv", "earlier")]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("bearing.sigam=1", "did you mean 'bearing.sigma'"),
        ("bearing.sigma=0", "bearing.sigma must be a number above 0"),
        ("odometry.sigmas=[1, 2]", "a list of three"),
        ("samples=1.5", "whole number"),
        ("samples=1e400", "whole number"),
        ("estimator=best", "`robust` or `paper`"),
        ("semantic.model=score", "did you mean 'scores'"),
        ("prior=absent.yaml", "absent.yaml: No such file"),
        ("classes=[chair, person]", "class 'plant' is not in"),
        ("hypotheses.fixed=[chair]", "must look like"),
        ("seed", "NAME=VALUE"),
    ],
)
def test_a_bad_parameter_is_refused(setting, cause, cli, run_folder, tmp_path):
    assert cause in cli("replay", run_folder, "--out", tmp_path / "out", "--set", setting, status=1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda run: scale(run / "odometry.csv", 3, 57.2958), "yaw looks like degrees"),
        (lambda run: rewrite(run / "odometry.csv", 3, lambda o: str(float(o) + 18.8496)), ""),
        (
            lambda run: edit(run / "bearings.csv", 1, lambda o: o.replace("range", "distance")),
            "not read: distance",
        ),
        (lambda run: [scale(run / "classifications.csv", n, 100) for n in range(2, 6)], ""),
        (lambda run: add_counter(run / "classifications.csv"), "'frame' is taken for a class"),
        (lambda run: give_scores(run, "score", "0.9"), "'score' is taken for the only class"),
        (lambda run: give_scores(run, "chair,desk,bus", "0.9,0.1,0", "0.1,0.9,0", "0,0,9"), ""),
    ],
    ids=["degrees", "unwrapped radians", "distance", "percentages", "counter", "top 1", "glitch"],
)
def test_only_a_likely_mistake_gets_a_warning(change, warning, run_folder):
    change(run_folder)
    read_frames(run_folder, drops=(drops := Slam().drops))
    assert [warning in each for each in drops.lines()] == [True] * bool(warning)


def test_a_dropped_row_is_named(cli, run_folder, tmp_path):
    edit(run_folder / "classifications.csv", 5, lambda line: line.rpartition(",")[0] + ",nan")
    edit(run_folder / "classifications.csv", 8, lambda line: line.rpartition(",")[0])
    printed = cli("replay", run_folder, "--out", tmp_path / "out", "--no-report")
    assert f"a score is not finite (last: {run_folder}/classifications.csv, row 5)" in printed
    assert "classifications.csv, row 8" in printed


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: ("sep=;\n" + text.replace(",", ";").replace(".", ",") + ";;;\n\n").encode(),
        lambda text: text.replace(",", ", ").replace("stamp", "Stamp").encode(),
    ],
    ids=["windows", "unicode text", "european", "typed"],
)
def test_a_spreadsheets_files_give_the_same_result(save, cli, run_folder, tmp_path):
    cli("replay", run_folder, "--out", tmp_path / "clean", "--no-report")
    for file in run_folder.glob("*.csv"):
        file.write_bytes(save(file.read_text()))
    cli("replay", run_folder, "--out", tmp_path / "saved", "--no-report")
    # numpy 1 rounds a sum differently by where in memory it lies.
    for saved, clean in zip(*(read_objects(tmp_path / n) for n in ("saved", "clean")), strict=True):
        assert_near(saved, clean, 1e-12)


def test_files_from_pandas_and_with_remarks_and_gaps(cli, run_folder, tmp_path):
    cli("replay", run_folder, "--out", tmp_path / "clean", "--no-report")
    bearings, scores = run_folder / "bearings.csv", run_folder / "classifications.csv"
    rewrite(bearings, 1, lambda name: f"{ord(name)}.0")
    rewrite(scores, 1, lambda name: str(ord(name)))
    scores.write_text(",Remarks\n".join(scores.read_text().splitlines()) + ",seen twice")
    for row, gap in (20, ""), (30, "n/a"):
        edit(bearings, row, lambda s, g=gap: ",".join([*s.split(",")[:2], g, *s.split(",")[3:]]))
    printed = cli("replay", run_folder, "--out", tmp_path / "saved", "--no-report")
    assert "Remarks" in printed
    assert "dropped 2" in printed
    clean, saved = (read_objects(tmp_path / each)[1] for each in ("clean", "saved"))
    assert_near({chr(int(float(name))): p for name, p in saved.items()}, clean, 0.02)


def test_text_cannot_become_a_formula_and_comes_back_whole(tmp_path):
    names = ["=1+1", "-2", "@x", "'+y", "'z", 'a,"b"', "007"]
    write_table(tmp_path / "t.csv", ["id", "x"], [(name, -1.5) for name in names])
    assert (tmp_path / "t.csv").read_text().splitlines()[1:4] == [
        "'=1+1,-1.5",
        "'-2,-1.5",
        "'@x,-1.5",
    ]
    assert read_table(tmp_path / "t.csv", ["id", "x"], texts=["id"]).texts["id"] == names


def test_parameter_files(tmp_path):
    config = Config(classes=("no", "007", "é: #"), bearing_sigma=1e-5, holder_exponent=float("inf"))
    write_params(file := tmp_path / "params.yaml", config)
    assert load_config(file) == config
    nested = (
        "robot:\n belief_node:\n  ros__parameters:\n"
        "   use_sim_time: true\n   classes: [no, 56]\n   range: {max: 10}\n"
    )
    file.write_bytes(
        (nested + "other:\n ros__parameters: {x: 1}\n").replace("\n", "\r\n").encode("utf-16")
    )
    assert load_config(file, ["seed=3"]) == Config(classes=("no", "56"), range_max=10.0, seed=3)
    assert load_config(ROOT / "config" / "robot.yaml") == Config()
    assert load_config(ROOT / "config" / "demo.yaml") == scenarios.demo().config


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_convert_there_and_back(storage, cli, run_folder, tmp_path):
    cli("convert", run_folder, "--out", tmp_path / "bag", "--storage", storage)
    assert "not empty" in cli("convert", run_folder, "--out", tmp_path / "bag", status=1)
    cli("convert", tmp_path / "bag", "--out", tmp_path / "back")
    assert "would use 30 frames of 6 objects" in cli("inspect", tmp_path / "bag")
    for name in "run", "bag", "back":
        cli("replay", tmp_path / name, "--out", tmp_path / f"{name}_out", "--no-report")
        for found, expected in zip(
            read_objects(tmp_path / f"{name}_out"), read_objects(tmp_path / "run_out"), strict=True
        ):
            assert_near(found, expected, 1e-9)


@pytest.mark.parametrize("library", ["numpy/_?core", "gtsam"])
def test_ctrl_c_during_start_up_is_quiet(library, tmp_path):
    command = [sys.executable, "-m", "hybrid_belief_ros.cli.main", "reproduce", "--out", tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE) as process:
        wait_until_loaded(process, library)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20)[1] == b""
    assert process.returncode == 130


def test_a_reader_that_has_had_enough_is_no_error(run_folder):
    command = [sys.executable, "-m", "hybrid_belief_ros.cli.main", "inspect", run_folder]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_reproduce(cli, tmp_path):
    cli("reproduce", "--out", tmp_path, "--quick")
    assert {f.stem for f in tmp_path.glob("*.png")} == {
        "scene",
        "dependent",
        "independent",
        "run_time",
        "reliability",
    }
    for name in "dependent", "independent":
        labels = ["estimator", "truth", "method"]
        table = read_table(tmp_path / f"{name}.csv", [*labels, "probability"], texts=labels)
        last = dict(
            zip(zip(*table.texts.values(), strict=True), table.column("probability"), strict=True)
        )
        assert last["robust", "pruned", "naive pruning"] > 0.5
        assert last["robust", "pruned", "Hölder bound"] <= last["robust", "pruned", "exact"] < 0.01
        assert (
            last["robust", "retained", "exact"] >= last["robust", "retained", "Hölder bound"] > 0.9
        )


def test_the_package_imports_without_what_pip_adds_to_ros():
    code = "import sys, hybrid_belief_ros; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"gtsam", "orjson", "plotly", "rosbags", "scipy", "threadpoolctl"} & set(loaded)

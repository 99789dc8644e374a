"""A map outlives a killed process, a full disk, and a run that fails."""

import json
import resource
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, estimate, long, read_objects

from hybrid_belief_ros import Slam, import_survey
from hybrid_belief_ros.core import limits
from hybrid_belief_ros.recordings.checkpoint import Checkpoint
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.sim import scenarios

WORLD = scenarios.demo()
FRAMES = list(WORLD.frames())


@pytest.fixture
def long_run(cli, tmp_path):
    run = tmp_path / "run"
    cli("simulate", "--scenario", "loop", "--classes", 3, "--steps", 3000, "--out", run)
    return run


def start_replay(run, *words, **options):
    command = [sys.executable, "-m", "hybrid_belief_ros.cli.main", "replay", run, "--no-report"]
    command += ["--params", run / "params.yaml", "--out", run.parent / "out", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(list(map(str, command)), cwd=ROOT, **pipes, **options)


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.005)


def objects_in(file, config):
    (slam := Slam(config)).load(file)
    return len(slam.objects())


@pytest.mark.parametrize("seed", [0, 1, *long(*range(2, 20))])
def test_killed_at_a_random_moment_it_leaves_a_whole_map(seed, long_run):
    """It saves at every frame, so it spends most of its time on that."""
    file = long_run.parent / "map.npz"
    with start_replay(long_run, "--save", file, "--set", "map.checkpoint=0.001") as process:
        wait_for(file.exists, process)
        time.sleep(np.random.default_rng(seed).uniform(0.0, 0.5))
        process.kill()
    assert objects_in(file, load_config(long_run / "params.yaml"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, *long(signal.SIGHUP)])
def test_an_interrupted_replay_writes_what_it_has(number, long_run, tmp_path):
    def heed_hangups():  # If the tests run under nohup, replay would rightly ignore one.
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with start_replay(long_run, "--save", tmp_path / "map.npz", preexec_fn=heed_hangups) as process:
        wait_for(lambda: any(o.stat().st_size for o in tmp_path.glob(".*/beliefs.jsonl")), process)
        process.send_signal(number)
        printed, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (130, "")
    assert "so far" in printed
    assert sorted(each.name for each in tmp_path.iterdir()) == ["map.npz", "out", "run"]
    config = load_config(long_run / "params.yaml")
    assert objects_in(tmp_path / "map.npz", config) == len(read_objects(tmp_path / "out")[0]) > 0
    findings = json.loads((tmp_path / "out" / "health.json").read_text())["findings"]
    assert "incomplete" in [each["code"] for each in findings]


class Failing:
    """A model of the user's that works for a while."""

    calls = 0

    def log_likelihood(self, views):
        self.calls += 1
        return np.log(views.scores.mean(axis=0)) * (np.nan if self.calls > 60 else 1.0)


def test_a_failed_replay_writes_what_it_has_and_keeps_what_was_there(cli, run_folder, tmp_path):
    words = "replay", run_folder, "--out", tmp_path / "out", "--save", tmp_path / "map.npz"
    cli(*words, "--no-report")
    before = {each: each.read_bytes() for each in (tmp_path / "out").iterdir()}
    whole = (tmp_path / "map.npz").read_bytes()
    for backup in "map.previous.npz", "map.previous.2.npz":
        printed = cli(*words, "--set", f"semantic.model={__name__}:Failing", status=1)
        assert "finite" in printed
        assert f"kept as {tmp_path / backup}" in printed
    assert {each: each.read_bytes() for each in before} == before
    assert read_objects(tmp_path / "out" / "partial")[0]
    assert (tmp_path / "map.previous.npz").read_bytes() == whole
    assert objects_in(tmp_path / "map.npz", replace(WORLD.config, semantic_model="scores"))


def test_a_full_disk_costs_no_map(run_folder, tmp_path):
    estimate(WORLD.config, FRAMES[:3]).save(file := tmp_path / "map.npz")
    before = file.read_bytes()

    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2,) * 2)

    with start_replay(run_folder, "--save", file, preexec_fn=fill_up) as process:
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert "cannot write" in errors
    assert "Traceback" not in errors
    assert file.read_bytes() == before
    assert not list(tmp_path.glob(".hybrid-belief-*"))


def test_a_map_that_cannot_be_written_costs_no_results(cli, run_folder, tmp_path):
    nowhere = run_folder / "odometry.csv" / "map.npz"
    printed = cli("replay", run_folder, "--out", tmp_path / "out", "--save", nowhere, status=1)
    assert "cannot write" in printed
    assert read_objects(tmp_path / "out")[0]


def test_a_checkpoint_is_not_lost_to_a_reset(tmp_path):
    slam = estimate(WORLD.config, FRAMES[:60])
    checkpoint = Checkpoint(slam, file := tmp_path / "checkpoint.npz")
    assert checkpoint.write()
    assert checkpoint.write()
    before = file.read_bytes()
    slam.reset()
    slam.update(replace(FRAMES[60], bearings=(), classifications=()))
    assert not checkpoint.write()
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == {file: before}
    for frame in FRAMES[61:63]:
        slam.update(frame)
        assert checkpoint.write()
    assert (tmp_path / "checkpoint.previous.npz").read_bytes() == before != file.read_bytes()


ONE_TOO_MANY = """
import resource, sys
from hybrid_belief_ros import Bearing, Config, Frame, Slam
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
slam = Slam(Config(hypotheses_scope=5.0))
slam.load(sys.argv[1], (0.0, 0.0, 0.0))
slam.update(Frame(1.0, (0.0, 0.0, 0.0), (Bearing("one more", 0.0, 2.0),)))
print(len(slam.objects()), *slam.drops.counts)
"""


@pytest.mark.long
def test_one_object_past_the_limit_is_refused_under_a_memory_cap(tmp_path):
    rows = (f"{1.5 * n},{3 * (-1) ** n},post\n" for n in range(limits.OBJECTS))
    (tmp_path / "posts.csv").write_text("x,y,class\n" + "".join(rows))
    import_survey(tmp_path / "posts.csv", tmp_path / "map.npz")
    command = [sys.executable, "-c", ONE_TOO_MANY, tmp_path / "map.npz"]
    count, cause = subprocess.check_output(command, cwd=ROOT, text=True).split(maxsplit=1)
    assert int(count) == limits.OBJECTS
    assert str(limits.OBJECTS) in cause

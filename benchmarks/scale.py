"""Large maps and long recordings. Commands are timed as whole processes, start-up included."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam, read_frames
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.sim import scenarios

from .map_score import numbers, table
from .measure import Run, heading, in_turns, isolated, report, timed_updates, update_times

_UPDATES = 500


def process(*words: object) -> Run:
    """Runs Python with these arguments, and with one thread for BLAS as our commands have."""
    command, start = [sys.executable, *map(str, words)], time.perf_counter()
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise RuntimeError(f"{' '.join(command)} failed")
    return Run(time.perf_counter() - start, usage.ru_maxrss / 1024, None)


command = partial(process, "-m", "hybrid_belief_ros.cli.main")


def replay(source: Path, params: Path) -> Run:
    with TemporaryDirectory() as out:
        return command("replay", source, "--params", params, "--out", out, "--no-report")


def last_against_first() -> float:
    """The first updates are made again in turns with the last, as the machine's speed drifts."""
    world = scenarios.street(4000)
    slam, frames = Slam(world.config), world.frames()
    for frame in islice(frames, len(world.truth.trajectory) - _UPDATES):
        slam.update(frame)
    again = timed_updates(Slam(world.config).update, islice(world.frames(), _UPDATES))
    first, last = in_turns(again, timed_updates(slam.update, frames))
    return last.sum() / first.sum()


def slowest_against_median(bag: Path, params: Path) -> float:
    config = load_config(params)
    times = update_times(Slam(config).update, read_frames(bag, config))
    return times.max() / np.median(times)


def flood() -> None:
    """Four frames of 900 sightings, each frame from a new place."""
    rng, slam = np.random.default_rng(0), Slam(Config(association="tracks", classes=("a", "b")))
    for n in range(4):
        names = [f"{n}.{each}" for each in range(900)]
        bearings = tuple(Bearing(o, rng.uniform(-3, 3), rng.uniform(1, 20)) for o in names)
        scores = tuple(Classification(o, {"a": 0.7, "b": 0.3}) for o in names)
        slam.update(Frame(100.0 + n, (50.0 * n, 0.0, 0.0), bearings, scores))
    slam.settle()


def simulated(folder: Path) -> None:
    def street() -> Sequence[float]:
        run = isolated(last_against_first)
        return run.result, run.megabytes

    def sizes() -> Sequence[float]:
        small, large = (replay(folder / n, folder / n / "params.yaml") for n in ("2000", "20000"))
        return large.seconds / small.seconds, large.megabytes / small.megabytes, large.megabytes

    def room() -> float:
        ours = replay(folder / "room", folder / "room" / "params.yaml")
        return ours.seconds / process("-m", "benchmarks.isam2", folder / "room").seconds

    for objects in "2000", "20000":
        command("simulate", "--scenario", "street", "--objects", objects, "--out", folder / objects)
    command("simulate", "--scenario", "room", "--out", folder / "room")
    report(street, "Street of 4,000 objects: last 500 updates against the first", "Its memory (MB)")
    report(sizes, "20,000 objects against 2,000: time", "The same: memory", "20,000: memory (MB)")
    report(room, "Replay of the room against bare iSAM2")
    report(lambda: isolated(flood).megabytes, "Four frames of 900 new sightings: memory (MB)")


def recorded(data: Path, params: Path) -> None:
    """The baseline is a script that lies beside the folder of recordings, and needs pandas."""

    def against_baseline(run: Path) -> Sequence[float]:
        setting_up = command("configure", run / "bag", "--out", params).seconds
        baseline = process(data.parent / "loop_baseline.py", run, params.parent / "out").seconds
        return replay(run / "bag", params).seconds / baseline, setting_up / baseline

    def pace(run: Path) -> float:
        duration = np.ptp(numbers(table(run / "odometry.csv"), "stamp"))
        return replay(run / "bag", params).seconds / duration

    def stall(run: Path) -> float:
        return isolated(slowest_against_median, run / "bag", params).result

    for run in sorted(data.glob("loops/*/")):
        names = (f"`{each}` of {run.name} against the baseline" for each in ("replay", "configure"))
        report(partial(against_baseline, run), *names)
        if run.name == "kitti_00":
            report(partial(stall, run), f"Slowest update of {run.name} against the median")
    for run in sorted(data.glob("detections/*/")):
        command("configure", run / "bag", "--out", params)
        report(partial(pace, run), f"`replay` of {run.name} against its duration")


def main() -> None:
    heading("Measure", "Median of three", "Range")
    with TemporaryDirectory() as folder:
        simulated(Path(folder))
        if data := os.environ.get("HYBRID_BELIEF_DATA"):
            recorded(Path(data).resolve(), Path(folder, "params.yaml"))

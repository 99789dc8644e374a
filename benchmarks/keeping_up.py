"""Stalls, cost against iSAM2 and against known ids, memory over a shift, and real recordings."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hybrid_belief_ros import Slam, read_frames
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker

from .association import CONFIGS
from .isam2 import Geometry
from .map_score import numbers, table
from .measure import Run, heading, in_turns, isolated, quietly, row, timed_updates, update_times
from .scoreboard import configure_and_replay

_ROUNDS = 3
_LOOP = 377.0  # Metres.


def closing_a_loop() -> float:
    """A lap and a quarter of 0.3 m steps, 2.5 m outside the ring of objects."""
    spacing = (_LOOP - 2.5 * 2 * np.pi) / 500
    world = scenarios.loop(500, steps=round(1.25 * _LOOP / 0.3), spacing=spacing)
    times = update_times(Slam(world.config).update, world.frames())
    return times.max() / np.median(times)


def tracks_against_known() -> float:
    world = scenarios.room()
    config = replace(world.config, semantic_model="scores")
    frames = list(world.frames())
    renewed = Tracker(forget=0.35).track(frames)
    known, tracks = in_turns(
        timed_updates(Slam(config).update, frames),
        timed_updates(Slam(replace(config, association="tracks")).update, renewed),
    )
    return tracks.sum() / known.sum()


def _isam2() -> float:
    world = scenarios.room()
    return update_times(Geometry(world.config).update, world.frames()).sum() / 1000


def _replay(run: Path, params: Path | None = None) -> Run:
    with TemporaryDirectory() as out:
        words = "--params", params or run / "params.yaml", "--out", out, "--no-report"
        return isolated(quietly, "replay", run, *words)


def _pace(run: Path) -> float:
    if (run / "bag").is_dir():
        with TemporaryDirectory() as out:
            seconds = configure_and_replay(run / "bag", Path(out, "results"))
        return seconds / np.ptp(numbers(table(run / "odometry.csv"), "stamp"))
    stamps = [each.stamp for each in read_frames(run)]
    start = time.perf_counter()
    _replay(run, CONFIGS / "mrclam.yaml")
    return (time.perf_counter() - start) / (stamps[-1] - stamps[0])


def _report(name: str, measure: Callable[[], float]) -> None:
    results = [measure() for _ in range(_ROUNDS)]
    row(name, float(np.median(results)), f"{min(results):.3g} to {max(results):.3g}")


def main() -> None:
    heading("Measure", "Median of three", "Range")
    _report("Slowest update against the median", lambda: isolated(closing_a_loop).result)
    _report("`tracks` against `known`", lambda: isolated(tracks_against_known).result)
    with TemporaryDirectory() as folder:
        short, long = Path(folder, "short"), Path(folder, "long")
        for run, steps in (short, 3000), (long, 30_000):
            quietly("simulate", "--scenario", "room", "--steps", steps, "--out", run)
        replays = []

        def against_isam2() -> float:
            replays.append(_replay(short))
            return replays[-1].seconds / isolated(_isam2).result

        _report("Replay against bare iSAM2", against_isam2)
        _report(
            "Peak memory, 30,000 frames against 3,000",
            lambda: _replay(long).megabytes / replays.pop().megabytes,
        )
    if data := os.environ.get("HYBRID_BELIEF_DATA"):
        for run in sorted([*Path(data).glob("detections/*/"), *Path(data).glob("runs/*/")]):
            _report(f"Replay of {run.name} against its duration", partial(_pace, run))

"""Stalls, cost against known ids, memory over a shift, and the pace on MRCLAM."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hybrid_belief_ros import Slam, read_frames
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker

from .association import CONFIGS
from .measure import heading, in_turns, isolated, report, timed_updates, update_times
from .scale import command, replay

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


def _pace(run: Path) -> float:
    stamps = [each.stamp for each in read_frames(run)]
    return replay(run, CONFIGS / "mrclam.yaml").seconds / (stamps[-1] - stamps[0])


def main() -> None:
    heading("Measure", "Median of three", "Range")
    report(lambda: isolated(closing_a_loop).result, "Slowest update against the median")
    report(lambda: isolated(tracks_against_known).result, "`tracks` against `known`")
    with TemporaryDirectory() as folder:
        short, long = Path(folder, "short"), Path(folder, "long")
        for run, steps in (short, 3000), (long, 30_000):
            command("simulate", "--scenario", "room", "--steps", steps, "--out", run)

        def growth() -> float:
            few, many = (replay(each, each / "params.yaml").megabytes for each in (short, long))
            return many / few

        report(growth, "Peak memory, 30,000 frames against 3,000")
    if data := os.environ.get("HYBRID_BELIEF_DATA"):
        for run in sorted(Path(data).glob("runs/*/")):
            report(partial(_pace, run), f"Replay of {run.name} against its duration")

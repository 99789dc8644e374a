"""The reference workload:

50 objects, 80 classes, 5 sightings a frame, 100 samples, 64 hypotheses.
"""

import contextlib
import io
import itertools
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hybrid_belief_ros import Slam
from hybrid_belief_ros.belief.baselines import naive_pruning
from hybrid_belief_ros.belief.search import best_hypotheses
from hybrid_belief_ros.cli.main import main as command
from hybrid_belief_ros.sim import scenarios

from .isam2 import Geometry
from .literal import Literal
from .measure import Run, heading, isolated, row, update_times


def _quietly(*words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if command([str(each) for each in words]):
            raise RuntimeError(f"hybrid-belief {words[0]} failed")


def _replay(steps: int) -> Run:
    with TemporaryDirectory() as folder:
        _quietly("simulate", "--scenario", "loop", "--steps", steps, "--out", run := Path(folder))
        return isolated(
            _quietly,
            "replay",
            run,
            "--params",
            run / "params.yaml",
            "--out",
            run / "out",
            "--no-report",
        )


def _ours(steps: int, objects: int = 50, scope: float = 0.0) -> np.ndarray:
    world = scenarios.loop(objects, steps=steps)
    return update_times(Slam(replace(world.config, hypotheses_scope=scope)).update, world.frames())


def _isam2(steps: int) -> np.ndarray:
    world = scenarios.loop(steps=steps)
    return update_times(Geometry(world.config).update, world.frames())


def _literal() -> np.ndarray:
    world = scenarios.loop(steps=1010)
    literal, frames = Literal(world.config), world.frames()
    for frame in itertools.islice(frames, 990):
        literal.add(frame)
    return update_times(literal.update, frames)


def _scoring(bound: str) -> np.ndarray:
    """The time for samples, likelihoods and the probabilities of 64 given hypotheses."""
    world, times = scenarios.loop(steps=1000), []
    state = Slam(replace(world.config, bound="holder" if bound == "holder" else "best"))._state
    for frame in world.frames():
        geometry = state.graph.update(frame, state.mobility.moves)
        start = time.perf_counter()
        state.semantics.add(frame, state.graph.landmarks.index, geometry.place)
        state.rescore(state.semantics.rescore(geometry))
        seconds, posterior = time.perf_counter() - start, state.hypotheses.posterior
        retained = best_hypotheses(posterior.with_evidence(posterior.log_psi), 64)
        start = time.perf_counter()
        _ = (
            naive_pruning(posterior.prior, posterior.log_psi, retained)
            if bound == "naive"
            else posterior.score(retained)
        )
        times.append(1000 * (seconds + time.perf_counter() - start))
    return np.array(times)


def main() -> None:
    heading("Contender", "Frames", "Total (s)", "p50 (ms)", "p99 (ms)", "Peak memory (MB)")

    def updates(name: str, run: Run) -> np.ndarray:
        row(
            name,
            len(run.result),
            run.result.sum() / 1000,
            *np.percentile(run.result, [50, 99]),
            round(run.megabytes),
        )
        return run.result

    replays = {steps: _replay(steps) for steps in (500, 3000, 5000)}
    for steps, run in replays.items():
        row("`replay --no-report`", steps, run.seconds, "", "", round(run.megabytes))
    ours = updates("`Slam.update`", isolated(_ours, 3000))
    bare = updates("iSAM2, geometry only", isolated(_isam2, 3000))
    literal = updates("The literal method, around frame 1,000", isolated(_literal))
    scoring = {
        name: updates(f"Likelihoods and scoring: {name}", isolated(_scoring, name))
        for name in ("naive", "exact", "holder")
    }
    few, many = (
        updates(f"{n} objects, scope 8 m", isolated(_ours, 3000, n, 8.0)) for n in (50, 500)
    )

    heading("Measure", "Result", "Bar")
    for measure, ratio, bar in (
        (
            "Whole replay of 3,000 frames against geometry-only iSAM2",
            1000 * replays[3000].seconds / bare.sum(),
            "at most 2",
        ),
        (
            "5,000 frames against 500: total time",
            replays[5000].seconds / replays[500].seconds,
            "at most 15",
        ),
        (
            "5,000 frames against 500: peak memory",
            replays[5000].megabytes / replays[500].megabytes,
            "at most 3",
        ),
        (
            "The literal method against ours, at frame 1,000",
            np.median(literal) / np.median(ours[950:1050]),
            "at least 20",
        ),
        (
            "Exact normaliser against naive pruning",
            scoring["exact"].sum() / scoring["naive"].sum(),
            "at most 1.5",
        ),
        (
            "Hölder bound against naive pruning",
            scoring["holder"].sum() / scoring["naive"].sum(),
            "at most 1.5",
        ),
        (
            "500 objects against 50, over the last 1,000 frames",
            many[-1000:].mean() / few[-1000:].mean(),
            "at most 3",
        ),
        ("p99 update against p50", np.percentile(ours, 99) / np.median(ours), "at most 5"),
    ):
        row(measure, ratio, bar)

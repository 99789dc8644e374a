"""The cost of an update and of its bounds, on a loop of 50 objects with 80 classes."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybrid_belief_ros import Slam
from hybrid_belief_ros.belief.baselines import naive_pruning
from hybrid_belief_ros.belief.search import best_hypotheses
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.sim import scenarios

from .literal import Literal
from .measure import Run, heading, in_turns, isolated, row, timed_updates, update_times


def _updates(steps: int, objects: int = 50, scope: float = 0.0) -> Iterator[float]:
    world = scenarios.loop(objects, steps=steps)
    return timed_updates(Slam(replace(world.config, hypotheses_scope=scope)).update, world.frames())


def _ours(steps: int) -> np.ndarray:
    return np.fromiter(_updates(steps), float)


def _map_sizes() -> np.ndarray:
    return in_turns(_updates(3000, 50, 8.0), _updates(3000, 500, 8.0))


def _literal() -> np.ndarray:
    world = scenarios.loop(steps=1010)
    literal, frames = Literal(world.config), world.frames()
    for frame in itertools.islice(frames, 990):
        literal.add(frame)
    return update_times(literal.update, frames)


def _scoring(bound: str) -> Iterator[float]:
    """The time for samples, likelihoods and the probabilities of 64 given hypotheses."""
    world = scenarios.loop(steps=1000)
    stages = Slam(replace(world.config, bound="holder" if bound == "holder" else "best"))._map
    for frame in world.frames():
        stages.objects.add(
            (seen := stages.association.assign(frame, stages.classes, Drops())).sources
        )
        geometry = stages.geometry.update(seen)
        start = time.perf_counter()
        stages.score_hypotheses(stages.semantics.update(seen, geometry))
        seconds = time.perf_counter() - start
        posterior = stages.hypotheses.posterior
        retained = best_hypotheses(posterior.with_evidence(posterior.log_psi), 64)
        start = time.perf_counter()
        _ = (
            naive_pruning(posterior.prior, posterior.log_psi, retained)
            if bound == "naive"
            else posterior.score(retained)
        )
        yield 1000 * (seconds + time.perf_counter() - start)


def _scorings() -> np.ndarray:
    return in_turns(*map(_scoring, ("naive", "exact", "holder")))


def _rows(run: Run, *names: str) -> np.ndarray:
    """Contenders that shared a process have one peak memory, which is put on the last row."""
    for name, times in zip(names, np.atleast_2d(run.result), strict=True):
        memory = round(run.megabytes) if name == names[-1] else ""
        row(name, len(times), times.sum() / 1000, *np.percentile(times, [50, 99]), memory)
    return run.result


def main() -> None:
    heading("Contender", "Frames", "Total (s)", "p50 (ms)", "p99 (ms)", "Peak memory (MB)")
    ours = _rows(isolated(_ours, 3000), "`Slam.update`")
    literal = _rows(isolated(_literal), "The literal method, around frame 1,000")
    scorings = "naive pruning", "exact normaliser", "Hölder bound"
    naive, exact, holder = _rows(isolated(_scorings), *(f"Scoring: {each}" for each in scorings))
    few, many = _rows(isolated(_map_sizes), "50 objects, scope 8 m", "500 objects, scope 8 m")

    heading("Measure", "Result")
    for measure, ratio in (
        (
            "The literal method against ours, at frame 1,000",
            np.median(literal) / np.median(ours[950:1050]),
        ),
        ("Exact normaliser against naive pruning", exact.sum() / naive.sum()),
        ("Hölder bound against naive pruning", holder.sum() / naive.sum()),
        (
            "500 objects against 50, over the last 1,000 frames",
            many[-1000:].mean() / few[-1000:].mean(),
        ),
        ("p99 update against p50", np.percentile(ours, 99) / np.median(ours)),
    ):
        row(measure, ratio)

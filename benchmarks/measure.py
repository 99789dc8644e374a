"""Timing, peak memory, and rows of Markdown. `isolated` gives a job a process of its own."""

import contextlib
import io
import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hybrid_belief_ros import Frame
from hybrid_belief_ros.cli.main import main as command


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    result: Any


def process_megabytes(field: str, process: int | str = "self") -> float:
    """`VmHWM` is the peak resident size, and `VmRSS` the present one."""
    return (
        int(Path(f"/proc/{process}/status").read_text().partition(f"{field}:")[2].split()[0]) / 1024
    )


def quietly(*words: object) -> None:
    """Runs `hybrid-belief`, and shows its warnings and errors only if it fails."""
    errors = io.StringIO()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors):
        if command([str(each) for each in words]):
            raise RuntimeError(f"hybrid-belief {words[0]} failed: {errors.getvalue().strip()}")


def _timed(job: Callable[..., Any], *arguments: Any) -> Run:
    with threadpool_limits(1):
        start = time.perf_counter()
        result = job(*arguments)
        return Run(time.perf_counter() - start, process_megabytes("VmHWM"), result)


def isolated(job: Callable[..., Any], *arguments: Any) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, job, *arguments).result()


def timed_updates(update: Callable[[Frame], object], frames: Iterable[Frame]) -> Iterator[float]:
    """In milliseconds."""
    for frame in frames:
        start = time.perf_counter()
        update(frame)
        yield 1000 * (time.perf_counter() - start)


def update_times(update: Callable[[Frame], object], frames: Iterable[Frame]) -> np.ndarray:
    return np.fromiter(timed_updates(update, frames), float)


def in_turns(*contenders: Iterator[float]) -> np.ndarray:
    """`[contender, update]`. They take turns of 50 updates, as a shared machine's speed drifts."""
    turns = []
    while (turn := np.array([list(islice(each, 50)) for each in contenders])).size:
        turns.append(turn)
    return np.hstack(turns)


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def report(measure: Callable[[], Any], *names: str) -> None:
    """A row for each figure that it gives, with the median and the range of three runs."""
    runs = np.reshape([measure() for _ in range(3)], (3, len(names)))
    for name, each in zip(names, runs.T, strict=True):
        row(name, float(np.median(each)), f"{each.min():.4g} to {each.max():.4g}")

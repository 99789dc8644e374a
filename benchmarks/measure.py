"""Each contender runs in a process of its own, so that its peak memory is its own."""

import multiprocessing
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hybrid_belief_ros import Frame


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


def _timed(job: Callable[..., Any], *arguments: Any) -> Run:
    with threadpool_limits(1):
        start = time.perf_counter()
        result = job(*arguments)
        return Run(time.perf_counter() - start, process_megabytes("VmHWM"), result)


def isolated(job: Callable[..., Any], *arguments: Any) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, job, *arguments).result()


def update_times(update: Callable[[Frame], object], frames: Iterable[Frame]) -> np.ndarray:
    """In milliseconds."""
    times = []
    for frame in frames:
        start = time.perf_counter()
        update(frame)
        times.append(1000 * (time.perf_counter() - start))
    return np.array(times)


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

"""`configure` and then `replay` on every recording, scored against the floors in floors.yaml.

python -m benchmarks.scoreboard [--quick] [PATTERN]... [--set NAME=VALUE]...

The recordings are in the folder HYBRID_BELIEF_DATA. It fails if a figure is worse than its floor.
"""

import argparse
import json
import math
import multiprocessing
import os
import shutil
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from threadpoolctl import threadpool_limits

from hybrid_belief_ros import read_frames
from hybrid_belief_ros.core.outputs import Candidate, TrackBelief
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.report.scoring import TrackScore
from hybrid_belief_ros.sim.tracker import Tracker
from hybrid_belief_ros.sim.world import messages_of

from . import viewpoint
from .map_score import MapScore, table
from .measure import heading, quietly, row
from .safety import safety_figures

FLOORS = Path(__file__).with_name("floors.yaml")
# For each figure that may have a floor: its heading, and whether more is better.
FIGURES = {
    "f1": ("F1", True),
    "path": ("Path (m)", False),
    "objects": ("Objects", True),
    "idf1": ("IDF1", True),
    "sure": ("Sure tracks", True),
    "wrong": ("Of those, wrong", False),
    "height": ("Height (m)", False),
    "told": ("Right findings", True),
    "learned": ("Learned value off by", False),
    "least": ("Least bound near a person", True),
    "clear": ("Told clear", True),
    "loss": ("Log loss ÷ default", False),
    "worst": ("At the worse distance", False),
}
_SLOW = "least", "clear"  # They take a second pass, which `--quick` leaves out.


@dataclass(frozen=True)
class Case:
    """One row of the table."""

    name: str
    recording: Path
    renews_ids: bool = False
    settings: tuple[str, ...] = ()
    """Parameters that `configure` is given, each as NAME=VALUE."""


def cases(data: Path) -> list[Case]:
    found = [
        Case(f"{kind}/{each.name}", each)
        for kind in ("loops", "detections", "faults")
        for each in sorted((data / kind).glob("*/"))
    ]
    for ids in "true", "renewed":
        for sensor, settings in ("range", ()), ("bearings", ("range.use=false",)):
            found += [
                Case(f"{run.name}/{ids}_ids/{sensor}", run, ids == "renewed", settings)
                for run in sorted((data / "runs").glob("*/"))
            ]
    return [*found, Case("detr_calibration", data / "detr_calibration.csv")]


def configure_and_replay(source: Path, out: Path, *settings: str) -> float:
    """Returns the seconds that `replay` took."""
    words = [word for each in settings for word in ("--set", each)]
    quietly("configure", source, "--out", params := out.with_suffix(".yaml"), *words)
    start = time.perf_counter()
    quietly("replay", source, "--params", params, "--out", out, "--no-report")
    return time.perf_counter() - start


def read_tracks(results: Path) -> list[TrackBelief]:
    columns, spans = table(results / "associations.csv"), defaultdict(list)
    for name, owner, probability, start, end in zip(*columns.values(), strict=True):
        spans[name, float(start), float(end)].append(Candidate(owner, float(probability), 0, 1))
    return [TrackBelief(name, "", *span, tuple(own)) for (name, *span), own in spans.items()]


def health_figures(results: Path, expected: dict[str, float | None] | None) -> dict[str, float]:
    """`expected` has the code of each finding that there must be, and the true value if known."""
    if expected is None:
        return {}
    found = {o["code"]: o for o in json.loads((results / "health.json").read_text())["findings"]}
    figures = {"told": float(found.keys() >= expected.keys() if expected else not found)}
    for code, true in expected.items():
        if true and code in found:
            figures["learned"] = abs(found[code]["value"] / true - 1)
    return figures


def measure(case: Case, floors: dict, is_quick: bool) -> dict[str, float]:
    if case.recording.is_file():
        with threadpool_limits(1):
            return viewpoint.ratios(case.recording)
    with TemporaryDirectory() as folder, threadpool_limits(1):
        source, out = case.recording / "bag", Path(folder, "results")
        source = source if source.exists() else case.recording
        tracker = Tracker(forget=3.0)
        if case.renews_ids:
            (source := Path(folder, "run")).mkdir()
            write_run_folder(source, messages_of(tracker.track(read_frames(case.recording))))
            shutil.copyfile(case.recording / "odometry.csv", source / "odometry.csv")
        seconds = configure_and_replay(source, out, *case.settings)
        figures = MapScore.of(case.recording, out).figures() | {"seconds": seconds}
        figures |= health_figures(out, floors["findings"].get(case.name))
        if (case.recording / "near.csv").exists() and not is_quick:
            # Among many classes, an object with no score would hardly count as a person.
            classes = load_config(params := out.with_suffix(".yaml")).classes
            more = [*classes, *(f"class_{n}" for n in range(len(classes), 80))]
            settings = [f"classes={json.dumps(more)}"] * case.name.endswith("zero_scores")
            figures |= safety_figures(case.recording, params, *settings)
        if case.renews_ids:
            found = TrackScore.of(read_tracks(out), tracker.truth)
            figures["idf1"] = found.idf1
            figures["sure"] = found.sure / found.tracks
            figures["wrong"] = found.sure_and_wrong / max(found.sure, 1)
        return figures


def shortfalls(figures: dict[str, float], floors: dict[str, float]) -> list[str]:
    """The figures that are worse than their floors. One that is missing is worse."""
    return [
        name
        for name, floor in floors.items()
        if not (figures.get(name, math.nan) - floor) * (1 if FIGURES[name][1] else -1) >= 0
    ]


def _cell(figure: float | None, floor: float | None, falls_short: bool) -> str:
    words = "" if figure is None else f"{round(figure, 3):g}"
    words += "" if floor is None else f" ({floor:g})"
    return f"**{words}**" if falls_short else words


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", help="run only the rows whose names hold one")
    parser.add_argument("--quick", action="store_true", help="only the rows that CI runs")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="give `configure` this parameter, to see how far the figures depend on it",
    )
    options, floors = parser.parse_args(), yaml.safe_load(FLOORS.read_text())
    if not (data := Path(os.environ.get("HYBRID_BELIEF_DATA") or "")).joinpath("faults").is_dir():
        parser.error("HYBRID_BELIEF_DATA must name the folder of recordings")
    chosen = [
        replace(case, settings=(*case.settings, *options.set))
        for case in cases(data)
        if any(each in case.name for each in options.patterns or [""])
        and (case.name in floors["quick"] or not options.quick)
        # The row of a calibration file does not run `configure`, so a setting would be ignored.
        and not (options.set and case.recording.is_file())
    ]
    if not chosen:
        parser.error("no row fits those patterns and options")
    print("Floors are in brackets, and a figure that falls short is in bold.")
    heading("Recording", *(title for title, _ in FIGURES.values()), "Odometry (m)", "Replay (s)")
    failed = 0
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        for case, job in [
            (case, pool.submit(measure, case, floors, options.quick)) for case in chosen
        ]:
            if error := job.exception():
                print(f"{case.name}: {error!r}", file=sys.stderr)
            figures, own = {} if error else job.result(), floors["rows"].get(case.name, {})
            own = {n: floor for n, floor in own.items() if not (options.quick and n in _SLOW)}
            failed += bool(short := shortfalls(figures, own))
            cells = (_cell(figures.get(n), own.get(n), n in short) for n in FIGURES)
            row(case.name, *cells, figures.get("odometry", ""), figures.get("seconds", ""))
    print(f"\nscoreboard: {len(chosen) - failed} passed, {failed} failed")
    return int(failed > 0 or not chosen)


if __name__ == "__main__":
    sys.exit(main())

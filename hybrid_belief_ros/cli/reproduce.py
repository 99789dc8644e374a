"""Rerun the paper's experiments and draw its figures, with a reliability diagram."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..core.errors import HybridBeliefError
from ..files.csv_file import write_table
from ..files.staging import staged_folder
from .common import progress, say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for figures and their numbers"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the scenes")
    parser.add_argument(
        "--quick", action="store_true", help="few trials: seconds in place of minutes"
    )


def run(options: Namespace) -> None:
    from ..experiments import figures  # Importing matplotlib takes a while.

    if (seed := options.seed) < 0:
        raise HybridBeliefError("--seed must not be negative")
    trials, objects = (2, 30) if options.quick else (100, 1000)
    with staged_folder(options.out) as out:
        figures.scene(out / "scene.png", seed)
        for name in "dependent", "independent":
            rows = figures.best_hypothesis(out / f"{name}.png", name == "dependent", seed)
            write_table(
                out / f"{name}.csv", ["estimator", "truth", "method", "step", "probability"], rows
            )
        rows = figures.run_times(out / "run_time.png", trials, seed, progress)
        write_table(out / "run_time.csv", ["objects", "classes", "method", "seconds"], rows)
        rows = figures.reliability_diagram(out / "reliability.png", objects, seed, progress)
        header = ["setting", "method", "objects", "right", "sure", "sure_and_wrong", "log_loss"]
        write_table(out / "reliability.csv", header, rows)
    for setting, method, count, _, sure, wrong, _ in rows:
        say(f"{setting}, {method}: {sure} of {count} objects over 0.99, of which {wrong} wrong")
    say(f"figures are in {options.out}")

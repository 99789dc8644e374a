"""The figures of docs/accuracy.md on merging maps."""

import os
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

from hybrid_belief_ros import (
    Config,
    Frame,
    HybridBeliefError,
    Slam,
    export_map,
    merge_maps,
    read_frames,
)
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.recordings import results
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker
from hybrid_belief_ros.sim.world import messages_of

from .map_score import MapScore, numbers, table
from .measure import heading, quietly, row


def save_map(config: Config, frames: Iterable[Frame], file: Path) -> Path:
    slam = Slam(config)
    for frame in frames:
        slam.update(frame)
    slam.settle()
    slam.save(file)
    return file


def configured(source: Path, file: Path) -> Config:
    file.unlink(missing_ok=True)
    quietly("configure", source, "--out", file)
    return load_config(file)


def objects_of(file: Path) -> np.ndarray:
    """The positions of the objects that are probably real and still."""
    export_map(file, listing := file.with_suffix(".csv"))
    x, y, existence, moving = numbers(table(listing), "x", "y", "existence", "moving").T
    return np.column_stack([x, y])[(existence > 0.5) & (moving < 0.5)]


def distance_error(found: np.ndarray, true: np.ndarray) -> float:
    """The mean error of the distances between objects. Every turn is tried, to pair them."""
    fits = []
    for yaw in np.linspace(-np.pi, np.pi, 24, endpoint=False):
        laid = se2.transform([*true.mean(axis=0), yaw], found - found.mean(axis=0))
        for _ in range(8):
            ours, theirs = linear_sum_assignment(cdist(laid, true, "sqeuclidean"))
            laid = se2.transform(se2.align(true[theirs], laid[ours]), laid)
        fits.append(np.abs(pdist(found[ours]) - pdist(true[theirs])).mean())
    return float(min(fits))


def mrclam_map(run: Path, folder: Path) -> Path:
    (source := folder / run.name).mkdir()
    write_run_folder(source, messages_of(Tracker(forget=3.0).track(read_frames(run))))
    (source / "odometry.csv").write_bytes((run / "odometry.csv").read_bytes())
    config = configured(source, source / "params.yaml")
    return save_map(config, read_frames(source, config), folder / f"{run.name}.npz")


def mrclam(maps: list[Path], run: Path, out: Path) -> None:
    """The runs share their objects' places. Their classes were simulated for each run apart."""
    true = numbers(table(run / "truth_objects.csv"), "x", "y")
    heading("MRCLAM runs", "Objects", "Error of distances (m)", "Probability")
    for chosen in *combinations(maps, 2), maps:
        name = ", ".join(each.stem[-1] for each in chosen)
        try:
            fits = merge_maps(chosen, out)
        except HybridBeliefError as error:
            row(name, str(error).rpartition(".npz")[2])
        else:
            found = objects_of(out)
            least = min(each.probability for each in fits)
            row(name, len(found), distance_error(found, true), f"{least:.6f}")


def halves(run: Path, folder: Path) -> list[Path]:
    config = configured(run / "bag", folder / "halves.yaml")
    middle = len(frames := list(read_frames(run / "bag", config))) // 2
    parts = frames[:middle], scenarios.zeroed(frames[middle:])
    return [save_map(config, each, folder / f"half_{n}.npz") for n, each in enumerate(parts)]


def kitti(maps: list[Path], run: Path, folder: Path) -> None:
    """The scoreboard has the run as a whole."""
    (fit,) = merge_maps(maps, out := folder / "merged.npz")
    (slam := Slam(load_config(folder / "halves.yaml"))).load(out)
    results.write_trajectory(folder / "trajectory.tum", slam.trajectory())
    export_map(out, folder / "objects.csv")
    figures = MapScore.of(run, folder).figures()
    heading("KITTI 00", "Objects of the halves", "Shared", "Merged", "Path (m)")
    counts = " and ".join(str(len(objects_of(each))) for each in maps)
    row("In halves", counts, fit.shared, figures["objects"], figures["path"])


def simulated_pair(seed: int, folder: Path) -> str:
    """The verdict on one pair. An even seed gives two drives through one place."""
    first, second, first_T_second = scenarios.two_drives(seed, overlap=seed % 2 == 0)
    maps = [
        save_map(world.config, scenarios.zeroed(list(world.frames())), folder / f"{n}.npz")
        for n, world in enumerate((first, second))
    ]
    try:
        (fit,) = merge_maps(maps, folder / "pair.npz")
    except HybridBeliefError:
        return "refused"
    points = objects_of(maps[1])
    misses = se2.transform(fit.first_T_map, points) - se2.transform(first_T_second, points)
    return "right" if seed % 2 == 0 and np.median(np.hypot(*misses.T)) < 1.5 else "wrong"


def simulated(folder: Path, first: int = 1000, count: int = 50) -> None:
    verdicts = [simulated_pair(seed, folder) for seed in range(first, first + count)]
    heading("Simulated pairs", "Count", "Merged rightly", "Merged wrongly", "Refused")
    for name, own in ("With overlap", verdicts[::2]), ("With none", verdicts[1::2]):
        row(name, len(own), *map(own.count, ("right", "wrong", "refused")))


def main() -> None:
    with TemporaryDirectory() as name:
        simulated(folder := Path(name))
        if data := os.environ.get("HYBRID_BELIEF_DATA"):
            runs = sorted(Path(data, "runs").iterdir())
            mrclam([mrclam_map(each, folder) for each in runs], runs[0], folder / "all.npz")
            run = Path(data, "loops", "kitti_00")
            kitti(halves(run, folder), run, folder)

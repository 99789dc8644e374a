"""The figures of docs/accuracy.md on waking in a saved map."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hybrid_belief_ros import Config, Frame, Slam, import_survey, read_frames
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.files.csv_file import write_table
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import score
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker
from hybrid_belief_ros.sim.world import World

from .association import CONFIGS
from .map_score import numbers, table
from .measure import heading, isolated, row, update_times
from .merging import configured, save_map

_FOLLOWED = 400.0  # Metres for which a robot in the survey is followed, or searched for.


def loaded(config: Config, file: Path, mode: str = "localization") -> Slam:
    (slam := Slam(replace(config, mode=mode))).load(file)
    return slam


def mapped(world: World, file: Path) -> np.ndarray:
    """Saves the map, and returns map_T_truth."""
    update_times((slam := Slam(world.config)).update, world.frames())
    slam.save(file)
    return np.asarray(score(world.truth, slam.trajectory(), [], ()).map_T_truth)


def simulated(file: Path) -> None:
    """Ten wakings in each of ten halls, and two in a hall that is not on the map."""
    seconds, wrong, strangers = [], 0, 0
    for seed in range(10):
        map_T_truth = mapped(world := scenarios.hall(seed), file)
        for n in range(12):
            place = world if n < 10 else scenarios.hall(100 * n + seed)
            frames, poses = scenarios.waking(place, 9 * n, 100, seed=n + 1)
            slam = loaded(world.config, file)
            for frame, pose in zip(frames, poses, strict=False):
                slam.update(frame)
                if not slam.location().lost:
                    is_right = se2.travel(slam.robot().pose, se2.compose(map_T_truth, pose)) < 0.7
                    seconds += [frame.stamp - frames[0].stamp] * bool(n < 10 and is_right)
                    wrong += n < 10 and not is_right
                    strangers += n >= 10
                    break
    heading(
        "Wakings", "Found", "Median time (s)", "Sure and wrong", "Off the map", "Of those, sure"
    )
    row(100, len(seconds), float(np.median(seconds)), wrong, 20, strangers)


def real(run: Path, file: Path) -> None:
    """The error is in the saved map, as the first half's path aligns it to the truth."""
    config = load_config(CONFIGS / "mrclam.yaml", ["association=tracks"])
    truth = Truth.read(run)
    frames = list(read_frames(run, config))
    middle = (frames[0].stamp + frames[-1].stamp) / 2
    update_times(
        (slam := Slam(config)).update, Tracker().track(f for f in frames if f.stamp < middle)
    )
    slam.save(file)
    map_T_truth = np.asarray(score(truth, slam.trajectory(), [], ()).map_T_truth)
    cells = []
    later = scenarios.zeroed(list(Tracker().track(f for f in frames if f.stamp > middle + 60)))
    for mode in "localization", "mapping":
        slam, lost = loaded(config, file, mode), []
        for frame in later:
            slam.update(frame)
            lost.append(slam.location().lost)
        path = slam.trajectory()
        stamps, *true = truth.trajectory[truth.trajectory[:, 0] > later[0].stamp + 90, :3].T
        found = np.column_stack([np.interp(stamps, path[:, 0], path[:, n]) for n in (1, 2)])
        misses = found - se2.transform(map_T_truth, np.transpose(true))
        first = later[lost.index(False)].stamp - later[0].stamp
        cells += [
            first,
            int(np.sum(np.diff(np.int8(lost)) > 0)),
            float(np.sqrt((misses**2).sum(axis=1).mean())),
        ]
    row(run.name, *cells)


def outdated_survey(run: Path, file: Path) -> None:
    """The reference poles, with a third left out. As many are made up, beside the true ones."""
    rng, known = np.random.default_rng(0), table(run / "reference_objects.csv")
    poles = numbers(known, "x", "y")[known["kind"] == "still"]
    third = len(poles := rng.permutation(poles)) // 3
    made_up = poles[rng.choice(len(poles), third)] + rng.normal(0.0, 5.0, (third, 2))
    rows = [(x, y, "pole") for x, y in np.vstack([poles[third:], made_up]).tolist()]
    write_table(listing := file.with_suffix(".csv"), ["x", "y", "class"], rows)
    import_survey(listing, file)


def start_in_survey(config: Config, frames: list[Frame], true: np.ndarray, file: Path) -> list:
    """Metres until found, then the median and worst error, and how often it was lost again."""
    slam, travel, misses, lost = loaded(config, file), np.hypot(*np.diff(true.T)).cumsum(), [], []
    for frame, position, metres in zip(scenarios.zeroed(frames), true, travel, strict=False):
        slam.update(frame)
        lost.append(slam.location().lost)
        misses += [] if lost[-1] else [math.dist(slam.robot().pose[:2], position)]
        if metres > _FOLLOWED + (travel[lost.index(False)] if misses else 0.0):
            break
    if not misses:
        return [math.inf]
    again = int(np.sum(np.diff(np.int8(lost)) > 0))
    return [float(travel[lost.index(False)]), float(np.median(misses)), max(misses), again]


def survey(run: Path, file: Path, starts: Iterable[float] = np.arange(10) / 11) -> None:
    outdated_survey(run, file)
    config = configured(run / "bag", file.with_suffix(".yaml"))
    frames = [each for each in read_frames(run / "bag", config) if each.sensor]
    stamps, *path = numbers(table(run / "reference_path.csv"), "stamp", "x", "y").T
    true = np.column_stack([np.interp([f.stamp for f in frames], stamps, each) for each in path])
    heading("Start", "Found after (m)", "Median error (m)", "Worst (m)", "Lost again")
    for start in (int(share * len(frames)) for share in starts):
        row(start, *start_in_survey(config, frames[start:], true[start:], file))


def forward_camera(run: Path, file: Path) -> None:
    """It wakes at eight points of its circuit, in the map of the whole recording."""
    config = configured(run / "bag", file.with_suffix(".yaml"))
    save_map(config, frames := list(read_frames(run / "bag", config)), file)
    turn = np.abs(np.unwrap([each.odom_T_base[2] for each in frames]) - frames[0].odom_T_base[2])
    path, laps = loaded(config, file, "mapping").trajectory(), []
    for start in np.searchsorted(np.maximum.accumulate(turn), np.arange(8) * math.tau / 8):
        slam = loaded(config, file)
        for n, frame in enumerate(scenarios.zeroed(frames[start:]), start):
            if slam.update(frame) and not slam.location().lost:
                there = path[np.abs(path[:, 0] - frame.stamp).argmin(), 1:]
                is_right = se2.travel(slam.robot().pose, there) < 1.0
                laps.append(f"{(turn[n] - turn[start]) / math.tau:.2f}" if is_right else "wrong")
                break
        else:
            laps.append("never")
    heading("Forward camera", "Laps until found")
    row(run.name, ", ".join(laps))


def circling(file: Path, laps: int) -> None:
    world = scenarios.hall()
    stamps = 1e4 + np.arange(126 * laps) / 4
    angles = (stamps - 1e4) / 5
    path = np.column_stack([stamps, se2.polar(5.0, angles), se2.wrap(angles + np.pi / 2)])
    slam = loaded(world.config, file)
    for frame in replace(world, truth=replace(world.truth, trajectory=path)).frames():
        slam.update(frame)
    assert not slam.location().lost


def main() -> None:
    with TemporaryDirectory() as folder:
        file = Path(folder, "map.npz")
        if data := os.environ.get("HYBRID_BELIEF_DATA"):
            figures = "found after (s)", "lost again", "path error (m)"
            heading("Run", *(f"{m}: {f}" for m in ("localization", "mapping") for f in figures))
            for run in sorted(Path(data, "runs").iterdir()):
                real(run, file)
            forward_camera(Path(data, "faults", "mono_camera"), file)
            survey(Path(data, "loops", "nclt"), file)
        simulated(file)
        mapped(scenarios.hall(), file)
        short, long = (isolated(circling, file, laps).megabytes for laps in (6, 60))
        heading("Peak memory (MB), 6 laps", "60 laps", "Ratio")
        row(short, long, long / short)

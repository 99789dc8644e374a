"""`configure` and then a replay, on random robots, of which every second one is faulty.

python -m benchmarks.robots [FIRST_SEED [COUNT [WITH_FAULTS]]]

Seeds under 3,000 are for development. With WITH_FAULTS 0, all the robots are sound.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from hybrid_belief_ros import Slam, read_frames
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.sim.robots import MOVER, faulty_robot, place_of, random_robot, with_true_ids
from hybrid_belief_ros.sim.world import World

from .map_score import MapScore
from .measure import heading, quietly, row

_HELD_OUT = 3000
_GATES = {"desk": 0.12, "room": 0.5, "street": 1.5}  # Metres within which an object is found.
_LEAST_SIGHTINGS = 5  # An object with fewer counts neither way.
_MAPPABLE = 0.9  # The F1 that known ids must reach.
_ELLIPSE = 5.991  # The 95% point of chi-squared with two degrees of freedom.


def reference(world: World) -> dict[str, np.ndarray]:
    """The table of reference objects."""
    names = [name for name in world.truth.poses if not name.startswith(MOVER)]
    assert world.tracker is not None
    seen = list(world.tracker.truth.values())
    x, y, _ = np.transpose([world.truth.poses[name] for name in names])
    kinds = ["still" if seen.count(name) >= _LEAST_SIGHTINGS else "unjudged" for name in names]
    gate = np.full(len(x), _GATES[place_of(world.seed).name])
    return {"x": x.astype(str), "y": y.astype(str), "kind": np.array(kinds), "gate": gate}


def scored(world: World, frames: list, slam: Slam) -> MapScore:
    rows = [(*each.pose[:2], each.existence, each.moving) for each in slam.objects()]
    columns = np.reshape(rows, (-1, 4)).T.astype(str)
    objects = dict(zip(("x", "y", "existence", "moving"), columns, strict=True))
    odometry = np.array([(each.stamp, *each.odom_T_base[:2]) for each in frames])
    paths = world.truth.trajectory[:, :3], odometry, slam.trajectory()[:, :3]
    return MapScore(*paths, objects, reference(world))


def f1_with_true_ids(seed: int) -> float:
    world = with_true_ids(random_robot(seed))
    slam, frames = Slam(world.config), list(world.frames())
    with threadpool_limits(1):
        for frame in frames:
            slam.update(frame)
        return scored(world, frames, slam).figures()["f1"]


def measure(seed: int, is_faulty: bool = False) -> dict:
    """It runs the estimator as `replay` does, but also asks for the robot's covariance."""
    world, inside = (faulty_robot if is_faulty else random_robot)(seed), []
    was_lost = False
    with TemporaryDirectory() as folder, threadpool_limits(1):
        write_run_folder(run := Path(folder), world.messages(), world.config.classes)
        quietly("configure", run, "--out", params := run / "params.yaml")
        slam = Slam(config := load_config(params))
        stamps, *places = world.truth.trajectory[:, :3].T
        for n, frame in enumerate(frames := list(read_frames(run, config))):
            belief = slam.update(frame)
            was_lost |= (is_lost := slam.location().lost)
            if n % 10 == 9 and not is_lost:
                true = [np.interp(belief.stamp, stamps, each) for each in places]
                miss = (robot := slam.robot()).pose[:2] - true
                inside.append(miss @ np.linalg.solve(robot.covariance[:2, :2], miss) < _ELLIPSE)
        slam.settle()
        score = scored(world, frames, slam)
    real, false = score.match(0.99)
    counts = {"sure": len(real) + len(false), "false": len(false), "ellipse": np.mean(inside)}
    health = slam.health()
    codes = ", ".join([each["code"] for each in health["findings"]] + ["(was lost)"] * was_lost)
    return score.figures() | counts | {"ok": health["ok"], "findings": codes}


def describe(seed: int, is_faulty: bool = False) -> str:
    world = (faulty_robot if is_faulty else random_robot)(seed)
    config, rate = world.config, 1 / np.diff(world.truth.trajectory[:2, 0])[0]
    sensor = f"{np.degrees(config.sensor_field_of_view):.0f}°{' range' * config.range_use}"
    words = place_of(seed).name, sensor, f"{rate:.2g} Hz", f"{len(config.classes)} classes"
    return ", ".join([*words, config.association, *(world.faults.names() if world.faults else ())])


def main(first: int = _HELD_OUT, robots: int = 200, with_faults: int = 1) -> None:
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        seeds, known = count(first), {}
        while missing := robots - len(known):
            batch = [next(seeds) for _ in range(missing)]
            scores = zip(batch, pool.map(f1_with_true_ids, batch), strict=True)
            known |= {seed: f1 for seed, f1 in scores if f1 >= _MAPPABLE}
        titles = "Path (m)", "Odometry (m)", "False over 0.99", "Findings"
        heading("Seed", "Robot", "F1", "With true ids", *titles)
        cases, results = [(seed, n % 2 == with_faults == 1) for n, seed in enumerate(known)], []
        for (seed, is_faulty), job in [(case, pool.submit(measure, *case)) for case in cases]:
            if error := job.exception():
                row(seed, describe(seed, is_faulty), repr(error))
                continue
            results.append(each := job.result() | {"faulty": is_faulty, "known": known[seed]})
            figures = (each[name] for name in ("f1", "known", "path", "odometry", "false"))
            verdict = "" if each["ok"] else "NOT OK: "
            row(seed, describe(seed, is_faulty), *figures, verdict + each["findings"])
    print(f"\n{robots - len(results)} raised an error.")
    summarise({name: np.array([each[name] for each in results]) for name in results[0]})


def summarise(columns: dict[str, np.ndarray]) -> None:
    f1, bent = columns["f1"], columns["path"] > 1.1 * columns["odometry"] + 0.1
    titles = "Path worse than odometry", "Truth in the 95% ellipse", "Over 0.99", "Of those, false"
    heading("Robots", "Count", "Mean F1", "With true ids", "Under 0.6", *titles)
    for name, own in ("Sound", ~columns["faulty"]), ("Faulty", columns["faulty"]):
        if not own.any():
            continue
        mean, known, ellipse = (float(columns[n][own].mean()) for n in ("f1", "known", "ellipse"))
        counts = np.sum(f1[own] < 0.6), bent[own].sum()
        sure = columns["sure"][own].sum(), columns["false"][own].sum()
        row(name, own.sum(), mean, known, *counts, ellipse, *sure)
    heading("Maps", "Count", "Of those, not ok")
    for name, own in ("F1 under 0.6", f1 < 0.6), ("F1 over 0.9", f1 > 0.9):
        row(name, own.sum(), np.sum(own & ~columns["ok"]))
    heading("Robots that are ok", "Count", "Objects over 0.99", "Of those, false")
    for name, own in ("Sound", ~columns["faulty"]), ("Faulty", columns["faulty"]):
        trusted = own & columns["ok"]
        row(name, trusted.sum(), columns["sure"][trusted].sum(), columns["false"][trusted].sum())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

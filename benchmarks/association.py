"""The figures of docs/accuracy.md for a real tracker, in simulation."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hybrid_belief_ros import Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.report.scoring import TrackScore
from hybrid_belief_ros.sim import scenarios

from .measure import heading, row

CONFIGS = Path(__file__).parents[1] / "config"
_BEFORE_CLOSING = 560  # Frames of the circuit.


def long_loops() -> None:
    drifts, closed, sure, wrong = [], 0, 0, 0
    for seed in range(20):
        world, misses = scenarios.circuit(seed=seed), []
        slam = Slam(world.config)
        for frame, (_, *true) in zip(world.frames(), world.truth.trajectory, strict=True):
            slam.update(frame)
            misses.append(np.hypot(*se2.between(slam.robot().pose, true)[:2]))
        assert world.tracker is not None
        found = TrackScore.of(slam.associations(everything=True).tracks, world.tracker.truth)
        drifts.append(misses[_BEFORE_CLOSING])
        closed += found.idf1 > 0.99 and misses[-1] < 1.0
        sure, wrong = sure + found.sure, wrong + found.sure_and_wrong
    heading("Loops", "Median drift (m)", "Closed rightly", "Sure tracks", "Wrong")
    row(len(drifts), float(np.median(drifts)), closed, sure, wrong)


def wrong_noise() -> None:
    heading(
        "Noise starts at", "Runs within a factor of 2", "Worst factor", "Truth in the 95% ellipse"
    )
    for factor in 0.1, 10.0:
        worst, inside = [], []
        for seed in range(10):
            world = scenarios.loop(objects=20, classes=3, steps=400, seed=seed)
            true = np.r_[
                world.config.odometry_sigmas, world.config.bearing_sigma, world.config.range_sigma
            ]
            x, y, yaw, bearing, distance = (factor * true).tolist()
            start = replace(
                world.config,
                odometry_sigmas=(x, y, yaw),
                bearing_sigma=bearing,
                range_sigma=distance,
            )
            slam = Slam(replace(start, noise_learn=True, semantic_model="scores"))
            for frame, pose in zip(world.frames(), world.truth.trajectory[:, 1:], strict=True):
                slam.update(frame)
                miss = (robot := slam.robot()).pose[:2] - pose[:2]
                inside.append(miss @ np.linalg.solve(robot.covariance[:2, :2], miss) < 5.991)
            noise = slam.noise()
            ratios = (
                np.r_[noise["odometry.sigmas"], noise["bearing.sigma"], noise["range.sigma"]] / true
            )
            worst.append(np.maximum(ratios, 1 / ratios).max())
        row(
            f"{factor} times the truth",
            f"{sum(each < 2 for each in worst)} of 10",
            max(worst),
            float(np.mean(inside)),
        )


def main() -> None:
    long_loops()
    wrong_noise()

"""Geometry alone, by iSAM2 with its default settings. As a program, it takes a run folder."""

import sys
from pathlib import Path

import gtsam
import numpy as np

from hybrid_belief_ros import Config, Frame, read_frames
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.recordings.params import load_config


class Geometry:
    """One pose for each frame. The newest pose is brought up to date every time."""

    def __init__(self, config: Config, robust: bool = False) -> None:
        self._config, self.isam = config, gtsam.ISAM2()
        self._sighting = gtsam.noiseModel.Diagonal.Sigmas(
            np.array([config.bearing_sigma, config.range_sigma])
        )
        if robust:
            kernel = gtsam.noiseModel.mEstimator.Cauchy.Create(config.outlier_threshold)
            self._sighting = gtsam.noiseModel.Robust.Create(kernel, self._sighting)
        self.poses: list[int] = []
        self.points: dict[str, int] = {}
        self._odometry, self.pose = gtsam.Pose2(), gtsam.Pose2()

    def factors(self, frame: Frame) -> tuple[gtsam.NonlinearFactorGraph, gtsam.Values]:
        graph = gtsam.NonlinearFactorGraph()
        values = gtsam.Values()
        odometry = gtsam.Pose2(*frame.odom_T_base)
        key = gtsam.symbol("x", len(self.poses))
        step = self._odometry.between(odometry)
        if self.poses:
            travel = max(float(se2.travel(np.zeros(3), [step.x(), step.y(), step.theta()])), 1e-4)
            noise = gtsam.noiseModel.Diagonal.Sigmas(
                np.array(self._config.odometry_sigmas) * travel**0.5
            )
            graph.add(gtsam.BetweenFactorPose2(self.poses[-1], key, step, noise))
        else:
            noise = gtsam.noiseModel.Diagonal.Sigmas(np.array(self._config.initial_sigmas))
            graph.add(gtsam.PriorFactorPose2(key, odometry, noise))
        self._odometry, self.pose = odometry, self.pose.compose(step)
        self.poses.append(key)
        values.insert(key, self.pose)
        for each in frame.bearings:
            if each.object_id not in self.points:
                self.points[each.object_id] = gtsam.symbol("l", len(self.points))
                values.insert(
                    self.points[each.object_id],
                    self.pose.transformFrom(se2.polar(each.range or 1.0, each.bearing)),
                )
            ends = key, self.points[each.object_id]
            graph.add(
                gtsam.BearingRangeFactor2D(
                    *ends, gtsam.Rot2(each.bearing), each.range, self._sighting
                )
            )
        return graph, values

    def update(self, frame: Frame) -> None:
        self.isam.update(*self.factors(frame))
        self.pose = self.isam.calculateEstimatePose2(self.poses[-1])


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    geometry = Geometry(settings := load_config(folder / "params.yaml"))
    for each in read_frames(folder, settings):
        geometry.update(each)

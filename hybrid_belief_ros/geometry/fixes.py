"""Poses of keyframes that another localiser has measured."""

import gtsam
import numpy as np

from ..core.arrays import Floats, Rows
from ..core.config import Config
from .solver.smoother import Smoother
from .thinning import ThinningPlan

COLUMNS = 4


class PoseFixes:
    """Absolute pose measurements, each a prior factor on one keyframe.

    A row holds the keyframe and its x, y and yaw in the map. A Cauchy kernel discounts wrong ones.
    """

    def __init__(self, config: Config, smoother: Smoother) -> None:
        self._smoother = smoother
        self._noise = gtsam.noiseModel.Robust.Create(
            gtsam.noiseModel.mEstimator.Cauchy.Create(config.outlier_threshold),
            gtsam.noiseModel.Diagonal.Sigmas(np.array(config.localiser_sigmas)),
        )
        self.rows = Rows(COLUMNS)

    def add(self, row: Floats) -> None:
        self.rows.append(row)
        self._add_factor(row)

    def add_factors(self) -> None:
        """Adds all the factors again, after the smoother has been cleared."""
        for row in self.rows.array:
            self._add_factor(row)

    def thin(self, plan: ThinningPlan) -> None:
        """Drops the fixes of keyframes that are thinned out, and renumbers the others."""
        keyframes = self.rows.array[:, 0].astype(np.intp)
        rows = np.column_stack([plan.numbers[keyframes], self.rows.array[:, 1:]])
        self.rows = Rows.of(rows[plan.kept[keyframes]])

    def _add_factor(self, row: Floats) -> None:
        keyframe, pose = int(row[0]), gtsam.Pose2(*row[1:].tolist())
        key = self._smoother.pose_keys[keyframe]
        self._smoother.add_factor(keyframe, gtsam.PriorFactorPose2(key, pose, self._noise))

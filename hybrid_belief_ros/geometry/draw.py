"""Joint samples of the geometry, as the semantic models need them: relative to each object."""

from dataclasses import dataclass

import numpy as np

from .. import se2
from ..arrays import Floats, Indices
from ..config import Config
from ..semantics.viewpoints import HeadingPrior, Viewpoints
from .landmarks import Landmark
from .smoother import Deviations, Smoother


@dataclass(frozen=True, eq=False)
class Draw:
    """Without `deviations`, the only sample is the estimate itself."""

    config: Config
    smoother: Smoother
    landmarks: list[Landmark]
    deviations: Deviations | None

    def viewpoints(self, index: int, keyframes: Indices, offsets: Floats) -> Viewpoints:
        """How an object is seen from sensors at `offsets[view, (x, y, yaw)]` from some keyframes."""
        keys = [self.smoother.pose_keys[k] for k in keyframes]
        sensors = self._sampled(keys, 3)
        if offsets.any():
            sensors = se2.compose(sensors, offsets)
        towards = sensors[..., :2] - self._position(index)
        return Viewpoints(towards[..., 0], towards[..., 1], sensors[..., 2])

    def heading(self, index: int) -> HeadingPrior | None:
        """The measured heading given each sample's poses, or None if it was never measured."""
        landmark = self.landmarks[index]
        if landmark.heading_key is None:
            return None
        mean = self.smoother.variables[landmark.heading_key][2]
        deviations = self._sampled([landmark.heading_key], 3)[:, 0, 2] - mean
        # The part of the spread that the poses do not explain is handed over as a density.
        own, whole = self.config.yaw_sigma**2 / landmark.heading_count, np.mean(deviations**2)
        shrink = np.sqrt(1 - own / whole) if whole > own else 0.0
        return HeadingPrior(mean + shrink * deviations, 1 / own)

    def _position(self, index: int) -> Floats:
        landmark = self.landmarks[index]
        if landmark.key is not None:
            return self._sampled([landmark.key], 2)
        ray, rng = landmark.ray, np.random.default_rng([self.config.seed, 1, index])
        anchor = self._sampled([self.smoother.pose_keys[ray.keyframe]], 3)
        if self.deviations is None:
            return se2.transform(anchor, ray.centre())
        return se2.transform(anchor, ray.sample(len(anchor), rng)[:, None])

    def _sampled(self, keys: list[int], size: int) -> Floats:
        """`[sample, key, coordinate]`. A variable that was not drawn stays at its estimate."""
        slots = np.add.outer(np.array(keys, dtype=np.intp), np.arange(size))
        estimate = self.smoother.variables.vector[slots]
        if self.deviations is None:
            return estimate[None]
        drawn, deviations = self.deviations
        index = np.minimum(np.searchsorted(drawn, slots), len(drawn) - 1)
        return estimate + (deviations[index] * (drawn[index] == slots)[..., None]).transpose(2, 0, 1)

"""Joint samples of the geometry, as the semantic models need them: relative to each object."""

from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices
from ..core.config import Config
from ..core.objects import ObjectList
from ..core.viewpoints import HeadingPrior, Viewpoints
from .landmarks import Landmarks
from .solver.smoother import Deviations, Smoother


class JointSamples:
    """The joint samples of one update, which are drawn when first needed.

    Where a method is called with `sampled` false, the estimate serves as the only sample.
    """

    def __init__(
        self,
        config: Config,
        smoother: Smoother,
        landmarks: Landmarks,
        objects: ObjectList,
        deviations: Deviations | None,
    ) -> None:
        self._config = config
        self._smoother = smoother
        self._landmarks = landmarks
        self._objects, self._deviations = objects, deviations

    def viewpoints(
        self, name: str, keyframes: Indices, offsets: Floats, sampled: bool
    ) -> Viewpoints:
        """How an object is seen from `offsets[view, (x, y, yaw)]` of some keyframes."""
        seen = _relative(self._poses(keyframes, sampled), offsets, self._position(name, sampled))
        return seen if self._landmarks.items[name].stays else replace(seen, stays=False)

    def estimated_viewpoints(
        self, objects: list[str], keyframes: Indices, offsets: Floats
    ) -> Viewpoints:
        """Like `viewpoints` at the estimate, with several objects in place of the samples."""
        poses = self._poses(keyframes.ravel(), False).reshape(offsets.shape)
        points = np.array(
            [self._landmarks.position(self._landmarks.items[name]) for name in objects]
        )
        return _relative(poses, offsets, points[:, None])

    def viewpoints_of_all(
        self, objects: list[str], sizes: list[int], keyframes: Indices, offsets: Floats
    ) -> Viewpoints:
        """Like `viewpoints`, for several objects at the estimate, with their views concatenated.

        `sizes` says how many views each object has.
        """
        landmarks = list(map(self._landmarks.items.__getitem__, objects))
        points = np.array(list(map(self._landmarks.position, landmarks))).repeat(sizes, axis=0)
        distinct, each = np.unique(keyframes, return_inverse=True)
        seen = _relative(self._poses(distinct, False)[:, each], offsets, points)
        return replace(seen, stays=np.array([own.stays for own in landmarks]).repeat(sizes))

    @property
    def yaw_variance(self) -> float:
        return self._smoother.yaw_variance()

    def heading(self, name: str, sampled: bool) -> HeadingPrior | None:
        """The measured heading given each sample's poses, or None if it was never measured."""
        landmark = self._landmarks.items[name]
        if landmark.heading_key is None:
            return None
        mean = self._smoother.variables[landmark.heading_key][2]
        deviations = self._values([landmark.heading_key], 3, sampled)[:, 0, 2] - mean
        # The samples are shrunk to the spread that the poses' uncertainty causes. The sensor's own
        # noise goes into the prior's concentration, and must not count twice.
        own = self._config.yaw_sigma**2 / landmark.heading_count
        whole = np.mean(deviations**2)
        shrink = np.sqrt(1 - own / whole) if whole > own else 0.0
        return HeadingPrior(mean + shrink * deviations, 1 / own)

    def _position(self, name: str, sampled: bool) -> Floats:
        landmark = self._landmarks.items[name]
        if landmark.key is not None:
            return self._values([landmark.key], 2, sampled)
        ray = landmark.ray
        anchor = self._values([self._smoother.pose_keys[ray.keyframe]], 3, sampled)
        if not sampled:
            return se2.transform(anchor, ray.centre)
        rng = np.random.default_rng([self._config.seed, 1, self._objects.index[name]])
        return se2.transform(anchor, ray.sample(len(anchor), rng)[:, None])

    def _poses(self, keyframes: Indices, sampled: bool) -> Floats:
        pose_keys = self._smoother.pose_keys
        return self._values([pose_keys[k] for k in keyframes.tolist()], 3, sampled)

    def _values(self, keys: list[int], size: int, sampled: bool) -> Floats:
        """`[sample, key, coordinate]`. A variable that was not drawn stays at its estimate."""
        slots = np.array(keys, dtype=np.intp)[:, None] + np.arange(size)
        estimate = self._smoother.variables.vector[slots]
        if not sampled:
            return estimate[None]
        if self._deviations is None:
            self._deviations = self._smoother.deviations()
        drawn, deviations = self._deviations
        index = np.minimum(np.searchsorted(drawn, slots), len(drawn) - 1)
        known = drawn[index] == slots
        return estimate + (deviations[index] * known[..., None]).transpose(2, 0, 1)


def _relative(keyframes: Floats, offsets: Floats, point: Floats) -> Viewpoints:
    sensors = se2.compose(keyframes, offsets) if offsets.any() else keyframes
    return Viewpoints(
        sensors[..., 0] - point[..., 0], sensors[..., 1] - point[..., 1], sensors[..., 2]
    )

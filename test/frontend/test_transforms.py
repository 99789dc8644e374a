"""The transform buffer, against scipy and the rules of tf2's TimeCache."""

import gtsam
import numpy as np
import pytest
import rigs
from scipy.spatial.transform import Rotation, Slerp

from hybrid_belief_ros.frontend.transforms import NotYetKnown, Transforms


def lookup(buffer, target, source, stamp, waited=False):
    return buffer.along(buffer.route(target, source, stamp), stamp, waited).matrix()


@pytest.mark.parametrize("seed", range(5))
def test_any_chain_of_a_random_tree(seed):
    rng, buffer, truth = np.random.default_rng(seed), Transforms(1.0), {"0": np.eye(4)}
    for child in range(1, 9):
        parent, static = str(rng.integers(child)), rng.random() < 0.3
        stamps, poses = (
            [10 - rng.random(), 10 + rng.random()],
            [rigs.pose(*rng.normal(size=6)) for _ in "ab"],
        )
        for n in 1, 0:  # Out of order.
            buffer.add(stamps[n], parent, str(child), gtsam.Pose3(poses[n]), static)
        step = poses[0].copy()
        if not static:
            step[:3, :3] = Slerp(stamps, Rotation.from_matrix([p[:3, :3] for p in poses]))(
                10
            ).as_matrix()
            step[:3, 3] = [np.interp(10, stamps, [p[axis, 3] for p in poses]) for axis in range(3)]
        truth[str(child)] = truth[parent] @ step
    for a, b in rng.choice(list(truth), (20, 2)).tolist():
        np.testing.assert_allclose(
            lookup(buffer, a, b, 10), rigs.inv(truth[a]) @ truth[b], atol=1e-8
        )


def test_extrapolation_a_change_of_parent_and_a_loop():
    buffer = Transforms(1.0)
    for stamp, parent in (1, "a"), (2, "a"), (3, "b"):
        buffer.add(stamp, parent, "c", gtsam.Pose3(rigs.pose(x=stamp)), False)
    assert lookup(buffer, "a", "c", 2.5)[0, 3] == 2
    assert buffer.route("b", "c", 2.5) is None
    for target, stamp in ("a", 0.9), ("b", 3.1):
        with pytest.raises(NotYetKnown, match=r"only from 1\.000 to 3\.000"):
            lookup(buffer, target, "c", stamp, waited=True)
    buffer.add(0, "c", "b", gtsam.Pose3(), True)
    assert buffer.route("a", "c", 3) is None


def test_a_link_that_never_moved_holds_after_the_wait():
    buffer = Transforms(1.0)
    buffer.add(1, "a", "b", gtsam.Pose3(rigs.pose(x=1)), False)
    with pytest.raises(NotYetKnown):
        lookup(buffer, "a", "b", 50)
    assert lookup(buffer, "a", "b", 50, waited=True)[0, 3] == 1


def test_one_late_transform_keeps_the_history_and_a_jump_back_ends_it():
    buffer = Transforms(1.0)
    for stamp in 50, 51, 20, 52, 21, 53:
        buffer.add(stamp, "a", "b", gtsam.Pose3(rigs.pose(x=stamp)), False)
    assert lookup(buffer, "a", "b", 50.5)[0, 3] == 50.5
    for stamp in 1, 2, 3:
        buffer.add(stamp, "a", "b", gtsam.Pose3(rigs.pose(x=-stamp)), False)
    assert lookup(buffer, "a", "b", 1.5)[0, 3] == -1.5
    with pytest.raises(NotYetKnown):
        lookup(buffer, "a", "b", 50.5, waited=True)

"""The masks for Nav2, against their definitions. nodes/test_nav2.py has Nav2 itself."""

import numpy as np
import pytest

from hybrid_belief_ros.messages import masks
from hybrid_belief_ros.messages.masks import Occupancy


def centres(grid, chosen):
    return grid.origin + (np.argwhere(chosen)[:, ::-1] + 0.5) * grid.resolution


@pytest.mark.parametrize("seed", range(20))
def test_the_masks_of_a_random_risk(seed):
    rng = np.random.default_rng(seed)
    shape, costmap = rng.integers(5, 40, (2, 2))
    percent = (rng.integers(0, 101, shape) * (rng.random(shape) < 0.01)).astype(np.int8)
    risk = Occupancy(tuple(rng.integers(-99, 99, 2) / 10), 0.1, percent)
    lethal = centres(risk, percent >= 30)

    keep_out = masks.keep_out(risk, 0.3, costmap)
    assert set(keep_out.percent.ravel()) <= {-1, 100}
    assert (keep_out.percent.shape >= costmap).all()
    np.testing.assert_allclose(centres(keep_out, keep_out.percent == 100), lethal, atol=1e-6)

    slowing = masks.slowing(risk, 0.3, 1.0).percent.ravel()
    gaps = np.linalg.norm(centres(risk, percent >= 0)[:, None] - lethal, axis=2)
    least = 100 * np.clip(1 - gaps.min(axis=1, initial=np.inf), 0, 1)
    assert (least - 1e-6 <= slowing).all()
    assert (slowing <= np.minimum(least + 10 + 1e-6, 100)).all()


@pytest.mark.parametrize("centre", [(0, 0), (691_234.5, 5_334_567.2)])
@pytest.mark.parametrize("shape", [(0, 0), (60, 4000)])
def test_everywhere_reaches_kilometres_beyond_the_centre_of_its_outer_cells(centre, shape):
    mask = masks.everywhere(np.array(centre), shape)
    points = centres(mask, mask.percent == 100) - centre
    assert len(points) == mask.percent.size >= np.prod(shape)
    assert (points.min(axis=0) < -8000).all()
    assert (points.max(axis=0) > 8000).all()

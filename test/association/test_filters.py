"""The tracker's filters, against geometry and numerical derivatives."""

import numpy as np
import pytest

from hybrid_belief_ros.core import se2
from hybrid_belief_ros.tracking.filters import MOVING, Filters


def predicted(state, step, covariance=None):
    filters = Filters()
    filters.mean = np.tile(state, (1, 3, 1))
    filters.covariance = np.tile(
        np.zeros((5, 5)) if covariance is None else covariance, (1, 3, 1, 1)
    )
    filters.predict(step, 0.1, 0.4, np.zeros(1))
    return filters


@pytest.mark.parametrize("seed", range(5))
def test_a_prediction_and_its_jacobians(seed):
    rng = np.random.default_rng(seed)
    state = np.r_[
        rng.uniform(-2, 2), rng.normal(0, 0.3), rng.uniform(0.1, 0.4), rng.normal(0, 0.2, 2)
    ]
    step, root = rng.normal(0, 0.3, 3), rng.normal(size=(5, 5))
    filters = predicted(state, step, root @ root.T)

    point = se2.polar(1 / state[2], state[0]) + 0.4 * state[3:] / state[2]
    x, y = se2.transform(se2.inverse(step), point)
    expected = np.arctan2(y, x), (state[1] / state[2] - 0.1) / np.hypot(x, y), 1 / np.hypot(x, y)
    np.testing.assert_allclose(filters.mean[0, MOVING, :3], expected, atol=1e-12)

    def slopes(moved, count):
        return (
            np.transpose(
                [moved(h).mean[0, MOVING] - moved(-h).mean[0, MOVING] for h in 1e-6 * np.eye(count)]
            )
            / 2e-6
        )

    by_state = slopes(lambda h: predicted(state + h, step), 5) @ root
    np.testing.assert_allclose(filters.covariance[0, MOVING], by_state @ by_state.T, atol=1e-6)
    by_step = slopes(lambda h: predicted(state, step + h), 3)
    np.testing.assert_allclose(filters.by_step[0, MOVING], by_step[:3], atol=1e-6)

"""The quick stand-ins for numpy's functions."""

import numpy as np
import pytest

from hybrid_belief_ros.core.arrays import quantile


@pytest.mark.parametrize("count", [1, 2, 7, 64])
def test_a_quantile_is_numpys(count):
    values, fractions = np.random.default_rng(count).normal(size=count), [0, 0.1, 0.5, 0.99, 1]
    assert [quantile(values, f) for f in fractions] == pytest.approx(np.quantile(values, fractions))

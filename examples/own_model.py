"""A model of your own. With this folder on PYTHONPATH, set semantic.model=own_model:FrontOnly"""

import numpy as np
from numpy.typing import NDArray

from hybrid_belief_ros import Views


class FrontOnly:
    """A classifier that is worth listening to only when it sees the front of an object."""

    def log_likelihood(self, views: Views) -> NDArray[np.float64]:
        trust = 0.45 * (1 + np.cos(views.aspect))[..., None]  # [heading, view, 1]
        classes = views.scores.shape[1]
        per_view = np.log(trust * views.scores * classes + (1 - trust))  # [heading, view, class]
        return np.einsum("hvc,v->hc", per_view, views.weight)

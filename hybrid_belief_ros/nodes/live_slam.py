"""The estimator, with what only the belief node needs of it."""

from collections.abc import Callable

import numpy as np

from ..belief.logmath import peak
from ..core.config import Config
from ..core.inputs import Frame
from ..messages import fields
from ..slam import Slam


class LiveSlam(Slam):
    """`ahead` tells of the input that no update has had, so that no answer overlooks it."""

    def __init__(self, config: Config, ahead: Callable[[], tuple[float, list[Frame]]]) -> None:
        super().__init__(config, choose_hypotheses=False)
        self._ahead = ahead

    def reconfigure(self, config: Config) -> None:
        """For the parameters that may change while it runs."""
        self.config = self._map.config = config
        is_placed = self._map.objects.ids and not self.location().lost
        self._map.score_hypotheses([], self.robot().pose if is_placed else None)

    def evidence(self) -> fields.Fields:
        """All that a manager needs to score any hypothesis."""
        world = self._map
        hypotheses = world.hypotheses
        log_psi = world.beliefs.log_psi(np.arange(len(world.hidden)))
        return {
            "header": fields.header(world.stamp, self.config.frames_map),
            "objects": world.objects.ids,
            "classes": hypotheses.classes,
            "log_psi": log_psi - peak(log_psi, (0, 2)),
            "positions": world.beliefs.positions(),
            "scope": hypotheses.scope.tolist(),
            "retained_count": len(hypotheses.retained),
            "retained": hypotheses.retained.ravel().tolist(),
            "prior": world.prior.text,
            "holder_exponent": hypotheses.posterior.holder_exponent or 0.0,
        }

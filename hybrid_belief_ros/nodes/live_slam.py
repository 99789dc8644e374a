"""The estimator, with what only the belief node needs of it."""

from collections.abc import Callable, Generator, Iterable

import numpy as np

from ..belief.logmath import peak
from ..core.config import Config
from ..core.inputs import Frame
from ..core.outputs import ObjectBelief
from ..maps import queries
from ..messages import fields
from ..risk import RiskQuestion
from ..slam import Slam

_OBJECTS_AT_ONCE = 50


class LiveSlam(Slam):
    """The estimator as the belief node runs it, with hypotheses chosen by the manager.

    `ahead` gives the input that still waits for an update, so that no answer overlooks it.

    `check_node` raises if the node is in no state to answer a safety question.
    """

    def __init__(
        self,
        config: Config,
        ahead: Callable[[], tuple[float, list[Frame]]],
        check_node: Callable[[], None],
    ) -> None:
        super().__init__(config, choose_hypotheses=False)
        self._ahead, self._check_node = ahead, check_node

    def _question(self, classes: Iterable[str], radius: float) -> RiskQuestion:
        self._check_node()
        return super()._question(classes, radius)

    def reconfigure(self, config: Config) -> None:
        """For the parameters that may change while it runs."""
        self.config = self._map.config = config
        is_placed = self._map.objects.ids and not self.location().lost
        self._map.score_hypotheses([], self.robot().pose if is_placed else None)

    @property
    def size(self) -> int:
        """How many objects the map has, with the tracks that may become some."""
        return len(self._map.hidden)

    def objects_in_steps(self) -> Generator[None, None, list[ObjectBelief]]:
        """The same as `objects`, but updates may come between its steps."""
        names, found = list(self._map.objects.ids), []
        for start in range(0, len(names), _OBJECTS_AT_ONCE):
            found += queries.named_beliefs(self._map, names[start : start + _OBJECTS_AT_ONCE])
            yield
        return found

    def evidence(self) -> fields.Fields:
        """All that a manager needs to score any hypothesis."""
        world = self._map
        hypotheses = world.hypotheses
        log_psi = world.posteriors.log_psi(np.arange(len(world.hidden)))
        return {
            "header": fields.header(world.stamp, self.config.frames_map),
            "objects": world.objects.ids,
            "classes": hypotheses.classes,
            "log_psi": log_psi - peak(log_psi, (0, 2)),
            "positions": world.posteriors.positions(),
            "scope": hypotheses.scope.tolist(),
            "retained_count": len(hypotheses.retained),
            "retained": hypotheses.retained.ravel().tolist(),
            "prior": world.prior.text,
            "holder_exponent": hypotheses.posterior.holder_exponent or 0.0,
        }

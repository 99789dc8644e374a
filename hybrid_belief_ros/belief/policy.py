"""Which hypotheses to retain."""

from collections.abc import Sequence

import numpy as np

from ..core import limits
from ..core.arrays import Indices
from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..files.text import parse_yaml
from .forms import Mixture
from .hypotheses import Assignment, Hypotheses, distinct
from .posterior import Posterior
from .search import best_hypotheses


class Policy:
    """The hypothesis manager's rule for choosing the retained set.

    `pinned` hypotheses are always retained, beside the policy's own choice. `banned` ones never
    are.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self._fixed = [_assignment(text) for text in config.hypotheses_fixed]
        self.pinned: list[Assignment] = []
        self.banned: list[Assignment] = []

    def apply(self, hypotheses: Hypotheses) -> None:
        hypotheses.retained = self.choose(hypotheses)

    def choose(self, hypotheses: Hypotheses) -> Indices:
        config, pinned = self.config, hypotheses.completed(self.pinned)
        if config.hypotheses_policy == "best":
            own = self._to_target(hypotheses, pinned)
        elif self._fixed:
            own = hypotheses.completed(self._fixed)
        elif len(own := hypotheses.retained) < config.hypotheses_max:
            found = self._best(hypotheses, hypotheses.posterior, config.hypotheses_max)
            own = distinct(own, found)[: config.hypotheses_max]
        if not (self.pinned or self.banned or self._fixed):
            return own
        return distinct(own[~hypotheses.agreeing(own, self.banned)], pinned)[-limits.HYPOTHESES :]

    def steer(
        self, pin: Sequence[Assignment], ban: Sequence[Assignment], release: Sequence[Assignment]
    ) -> None:
        """Pins some hypotheses, bans some, and releases others from an earlier pin or ban."""
        self.pinned = [a for a in self.pinned if a not in (*pin, *ban, *release)] + list(pin)
        self.banned = [a for a in self.banned if a not in (*pin, *ban, *release)] + list(ban)

    def rename(self, old: str, new: str) -> None:
        """Makes the pinned, banned and fixed hypotheses follow an object into a merged one."""
        for orders in self.pinned, self.banned, self._fixed:
            orders[:] = ({new if n == old else n: c for n, c in each.items()} for each in orders)

    def _to_target(self, hypotheses: Hypotheses, pinned: Indices) -> Indices:
        """The fewest hypotheses, from `hypotheses.max` up to the cap, that meet the target."""
        config, posterior = self.config, hypotheses.posterior

        def enough(chosen: Indices) -> bool:
            return config.hypotheses_target >= 1 or (
                posterior.score(distinct(chosen, pinned)).pruned_upper <= config.hypotheses_target
            )

        too_few = count = config.hypotheses_max
        while not enough(chosen := self._tightest(hypotheses, count)):
            if count >= config.hypotheses_cap or len(chosen) < count:
                return chosen
            too_few, count = count, min(2 * count, config.hypotheses_cap)
        while count - too_few > 1:
            middle = (too_few + count) // 2
            too_few, count = (too_few, middle) if enough(chosen[:middle]) else (middle, count)
        return chosen[:count]

    def _tightest(self, hypotheses: Hypotheses, count: int) -> Indices:
        """The set with the least upper bound on the pruned mass, among a few candidates.

        Under an exact bound that is the most probable set. An inexact bound may be dominated by
        hypotheses of high likelihood and low prior, so some of those are tried in its tail.
        """
        posterior = hypotheses.posterior
        best = self._best(hypotheses, posterior, count)
        if posterior.holder_exponent is None and posterior.sums().exact:
            return best
        flat = Mixture(np.zeros(1), np.zeros((1, *posterior.log_psi.shape[1:])))
        likely = self._best(hypotheses, Posterior(flat, posterior.log_psi, posterior.scope), count)
        shares = sorted({max(1, count * quarters // 4) for quarters in range(5)}, reverse=True)
        candidates = [distinct(best[:share], likely, best)[:count] for share in shares]
        return min(candidates, key=lambda each: posterior.score(each).pruned_upper)

    def _best(self, hypotheses: Hypotheses, posterior: Posterior, count: int) -> Indices:
        found = best_hypotheses(posterior, count + len(self.banned))
        return found[~hypotheses.agreeing(found, self.banned)][:count] if self.banned else found


def _assignment(text: str) -> Assignment:
    parsed = parse_yaml(text, f"hypotheses.fixed {text!r}")
    if not isinstance(parsed, dict) or not all(isinstance(v, str) for v in parsed.values()):
        raise HybridBeliefError(
            f"each of hypotheses.fixed must look like '{{a: chair, b: person}}', not {text!r}"
        )
    return parsed

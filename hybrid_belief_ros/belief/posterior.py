"""The posterior over classes, with two-sided bounds on all that it reports."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Indices, Mask, row_keys
from .forms import Mixture, PriorForm
from .graph_sums import TABLE_BUDGET, GraphSums
from .holder import HolderBound
from .intervals import shares
from .logmath import log_norm, log_rest, peak
from .mixture_sums import MixtureSums
from .product import FactorisedPosterior
from .sums import BEST, SUM, Powers, Sums

# The Hölder exponents that are tried when elimination is inexact.
_EXPONENTS = (1.0, 2.0, math.inf)


@dataclass(frozen=True, eq=False)
class HypothesisBounds:
    """Bounds on the probability of each of some hypotheses, and of all others together."""

    lower: Floats
    upper: Floats
    pruned_lower: float
    pruned_upper: float
    exact: bool


class Posterior:
    """The posterior over classes, which bounds the probability of any set of hypotheses.

    Hypotheses are `[hypothesis, object in scope]`, and are normalised against all that are
    possible. `holder_exponent` selects the paper's bound on the pruned mass in place of the best
    one.
    """

    def __init__(
        self,
        prior: PriorForm,
        log_psi: Floats,
        scope: Indices | None = None,
        holder_exponent: float | None = None,
        budget: int = TABLE_BUDGET,
    ) -> None:
        self.prior = prior
        self.holder_exponent = holder_exponent
        self._budget = budget
        self.scope = np.arange(log_psi.shape[1]) if scope is None else scope
        self.log_psi = log_psi - peak(log_psi, (0, 2))
        """Scaled so that each object's largest value is one."""
        factors = 0 if isinstance(prior, Mixture) else len(prior.factors)
        self._operations = log_psi.shape[1] + factors + 32
        self._sums: dict[tuple[Powers, bool], Sums] = {}
        self._holder: dict[float, HolderBound] = {}
        self._scored: tuple[Indices, Floats] | None = None
        self._marginals: tuple[Floats, Floats] | None = None
        self._product: FactorisedPosterior | None = None

    def observe(self, objects: Indices, log_psi: Floats) -> None:
        """Replaces the evidence `[sample, object, class]` of some objects, redoing only theirs."""
        log_psi = log_psi - peak(log_psi, (0, 2))
        self.log_psi[:, objects] = log_psi
        for sums in self._sums.values():
            sums.observe(objects, log_psi)
        for bound in self._holder.values():
            bound.observe(objects, log_psi)
        self._scored = self._marginals = self._product = None

    def with_evidence(self, log_psi: Floats) -> "Posterior":
        return Posterior(self.prior, log_psi, self.scope, self.holder_exponent, self._budget)

    def sums(self, powers: Powers = SUM, upper: bool = True) -> Sums:
        if not upper and self.sums(powers).exact:
            return self.sums(powers)
        if (powers, upper) not in self._sums:
            self._sums[powers, upper] = self._build(self.log_psi, powers, upper)
        return self._sums[powers, upper]

    def log_mass(self, allowed: Mask) -> Floats:
        """Lower and upper bounds on the mass of the hypotheses within `allowed[object, class]`."""
        log_psi = np.where(allowed, self.log_psi, -np.inf)
        above = self._build(log_psi, SUM, True)
        below = above if above.exact else self._build(log_psi, SUM, False)
        return log_norm(np.stack([below.total(), above.total()]))

    def score(self, hypotheses: Indices) -> HypothesisBounds:
        retained = self._retained(hypotheses)
        log_masses = np.vstack([retained, self._pruned(hypotheses, retained)])
        lower, upper = self.shares(log_masses[:, 0], log_masses[:, 1])
        exact = self.sums().exact and self.holder_exponent is None
        return HypothesisBounds(lower[:-1], upper[:-1], float(lower[-1]), float(upper[-1]), exact)

    def certified(self, hypotheses: Indices) -> bool:
        """Whether one of the hypotheses is proven more probable than any other, pruned or not."""
        if not len(hypotheses):
            return False
        log_masses = self._retained(hypotheses)
        best = log_masses[:, 0].argmax()
        if (product := self.as_product()) is not None:
            return product.is_clearly_best(hypotheses[best])
        best_pruned = log_norm(self.sums(BEST).pruned(hypotheses))
        rival = max(np.delete(log_masses[:, 1], best).max(initial=-np.inf), best_pruned)
        duel = np.array([log_masses[best, 0], rival])
        return bool(self.shares(duel, duel)[0][0] > 0.5)

    def as_product(self) -> FactorisedPosterior | None:
        """The posterior over the objects in scope, if their classes are independent under it."""
        prior, unknown = self.prior, self._product is None
        if (
            unknown
            and isinstance(prior, Mixture)
            and len(prior.log_weights) == len(self.log_psi) == 1
        ):
            self._product = FactorisedPosterior(
                (self.log_psi[0] + prior.log_classes[0])[self.scope]
            )
        return self._product

    def marginals(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds `[object, class]` over all hypotheses, for every object."""
        if self._marginals is None:
            self._marginals = self.shares(*self.sums().marginals())
        return self._marginals

    def shares(self, log_lower: Floats, log_upper: Floats) -> tuple[Floats, Floats]:
        return shares(log_lower, log_upper, self._operations)

    def _build(self, log_psi: Floats, powers: Powers, upper: bool) -> Sums:
        if isinstance(self.prior, Mixture):
            return MixtureSums(self.prior, log_psi, self.scope, powers)
        return GraphSums(self.prior, log_psi, self.scope, powers, upper, self._budget)

    def _retained(self, hypotheses: Indices) -> Floats:
        """Bounds on each log mass, `[hypothesis, (lower, upper)]`, reusing the last call's."""
        if self._scored is None:
            log_masses = self._log_masses(hypotheses)
        elif np.array_equal(self._scored[0], hypotheses):
            return self._scored[1]
        else:
            known = {key: i for i, key in enumerate(row_keys(self._scored[0]))}
            rows = np.array([known.get(key, -1) for key in row_keys(hypotheses)], dtype=np.intp)
            log_masses, old = np.empty((len(rows), 2)), rows >= 0
            log_masses[old] = self._scored[1][rows[old]]
            log_masses[~old] = self._log_masses(hypotheses[~old])
        self._scored = hypotheses.copy(), log_masses
        return log_masses

    def _log_masses(self, hypotheses: Indices) -> Floats:
        result = np.empty((len(hypotheses), 2))
        above = self.sums()
        below = self.sums(upper=False)
        if len(hypotheses):
            result[:] = log_norm(above.retained(hypotheses))[:, None]
            if below is not above:
                result[:, 0] = log_norm(below.retained(hypotheses))
        return result

    def _pruned(self, hypotheses: Indices, retained: Floats) -> Floats:
        if self.holder_exponent is not None:
            bound = self._holder_bound(self.holder_exponent).pruned(hypotheses)
            return np.array([-np.inf, log_norm(bound)])
        if self.sums().exact:
            rest = log_rest(log_norm(self.sums().total()), log_norm(retained[:, 1]))
            if rest is not None:
                return np.full(2, rest)
        low = high = self.sums().pruned(hypotheses)
        if not self.sums().exact:
            low = self.sums(upper=False).pruned(hypotheses)
            for exponent in _EXPONENTS:
                high = np.minimum(high, self._holder_bound(exponent).pruned(hypotheses))
        return log_norm(np.stack([low, high]))

    def _holder_bound(self, exponent: float) -> HolderBound:
        if exponent not in self._holder:
            self._holder[exponent] = HolderBound(self.prior, self.log_psi, self.scope, exponent)
        return self._holder[exponent]

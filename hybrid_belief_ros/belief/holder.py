"""The paper's bound on the pruned mass under a dependent prior."""

import math

import numpy as np

from ..core.arrays import Floats, Indices
from .forms import Mixture, PriorForm
from .graph_sums import TABLE_BUDGET, GraphSums
from .logmath import log_norm, log_rest
from .mixture_sums import MixtureSums
from .sums import Powers, Sums


def conjugate(exponent: float) -> float:
    """The q2 with 1/q1 + 1/q2 = 1."""
    return math.inf if exponent == 1.0 else 1.0 / (1.0 - 1.0 / exponent)


class HolderBound:
    """Σ_out P0 ψ ≤ ‖P0‖_q1 ‖ψ‖_q2 for each sample, with both norms over the pruned set.

    The likelihood's norm factorises whatever the prior is, which makes an observation as cheap as
    under an independent prior. Where the prior's own norm is intractable, an upper bound serves.
    """

    def __init__(self, prior: PriorForm, log_psi: Floats, scope: Indices, exponent: float) -> None:
        self._exponent, shape = exponent, (1, *log_psi.shape[1:])
        on_prior = Powers(exponent, exponent)
        on_psi = conjugate(exponent)
        if isinstance(prior, Mixture) and len(prior.log_weights) > 1:
            small = shape[1] > 0 and shape[2] ** shape[1] <= TABLE_BUDGET and shape[1] < 20
            prior = prior.as_table() if small else prior
        self._prior: Sums = (
            MixtureSums(prior, np.zeros(shape), scope, on_prior)
            if isinstance(prior, Mixture)
            else GraphSums(prior, np.zeros(shape), scope, on_prior, upper=True)
        )
        flat = Mixture(np.zeros(1), np.zeros(shape))
        self._likelihood = MixtureSums(flat, log_psi, scope, Powers(on_psi, on_psi))

    def observe(self, objects: Indices, log_psi: Floats) -> None:
        self._likelihood.observe(objects, log_psi)

    def pruned(self, hypotheses: Indices) -> Floats:
        """The log of the bound, `[sample]`."""
        on_prior = _norm(self._prior, hypotheses, self._exponent)
        return on_prior + _norm(self._likelihood, hypotheses, conjugate(self._exponent))


def _norm(sums: Sums, hypotheses: Indices, power: float) -> Floats:
    """The log of the `power`-norm over the pruned hypotheses, which are all but those given."""
    if sums.exact and len(hypotheses):
        rest = log_rest(sums.total(), log_norm(sums.retained(hypotheses), 0, power), power)
        if rest is not None:
            return rest
    return sums.pruned(hypotheses)

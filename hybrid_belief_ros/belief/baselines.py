"""What the paper compares against: naive pruning, and no pruning at all."""

import itertools

import numpy as np

from ..core.arrays import Floats, Indices
from ..core.errors import HybridBeliefError
from .forms import Mixture, PriorForm
from .logmath import log_norm, log_normalise

_MOST_HYPOTHESES = 2**22
_BATCH = 1024


def naive_pruning(prior: PriorForm, log_psi: Floats, hypotheses: Indices) -> Floats:
    """The probabilities of hypotheses `[hypothesis, object]`, renormalised to sum to one."""
    objects = np.arange(log_psi.shape[1])
    if isinstance(prior, Mixture):
        log_components = prior.log_classes[:, objects, hypotheses].sum(axis=2)
        log_prior = log_norm(log_components + prior.log_weights[:, None], 0)
    else:
        log_prior = prior.log_classes[objects, hypotheses].sum(axis=1)
        for factor in prior.factors:
            log_prior += factor.log_table[tuple(hypotheses[:, n] for n in factor.objects)]
    batches = (hypotheses[start : start + _BATCH] for start in range(0, len(hypotheses), _BATCH))
    log_phi = [log_norm(log_psi[:, objects, batch].sum(axis=2), 0) for batch in batches]
    return np.exp(log_normalise(log_prior + np.concatenate(log_phi)))


def brute_force(prior: PriorForm, log_psi: Floats) -> Floats:
    """The probability of every hypothesis, with one class axis for each object. O(S·N·M^N)."""
    _, objects, classes = log_psi.shape
    if classes**objects > _MOST_HYPOTHESES:
        raise HybridBeliefError(f"{classes}^{objects} hypotheses are too many to enumerate")
    everything = np.array(list(itertools.product(range(classes), repeat=objects)), dtype=np.intp)
    return naive_pruning(prior, log_psi, everything).reshape([classes] * objects)

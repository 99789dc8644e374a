"""The k most probable hypotheses, without enumeration."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Indices, Mask, least
from .forms import Mixture
from .posterior import Posterior
from .product import FactorisedPosterior
from .sums import BEST, Sums

_WIDENINGS = 3  # How many beam widths are tried, each twice the last.
_LEAST_BEAM = 16


def best_hypotheses(posterior: Posterior, count: int) -> Indices:
    """Up to `count` hypotheses of nonzero probability, `[hypothesis, object in scope]`, best first.

    A beam search, whose look-ahead never understates a prefix's best completion. With a single
    sample and a prior that is summed exactly, the look-ahead is exact and so is the result.
    Otherwise the beam is widened until nothing that it discarded could belong, a few times at most.
    """
    if (product := posterior.as_product()) is not None:
        return product.best_hypotheses(count)
    sums = posterior.sums(BEST)
    if len(posterior.log_psi) == 1 and sums.exact:
        return _beam(sums, _candidates(posterior, 0), count)[0]
    width = max(2 * count, _LEAST_BEAM)
    for _ in range(_WIDENINGS):
        found, proven = _beam(sums, _candidates(posterior, 2 * width), width, count)
        if proven:
            break
        width *= 2
    return found[:count]


def best_completion(posterior: Posterior, classes: Mapping[int, int]) -> Indices:
    """The best hypothesis that gives these classes to these objects in scope."""
    log_psi = posterior.log_psi.copy()
    for n, chosen in classes.items():
        log_psi[:, n, np.arange(log_psi.shape[2]) != chosen] = -np.inf
    found = best_hypotheses(posterior.with_evidence(log_psi), 1)
    row = found[0] if len(found) else likeliest_classes(posterior)
    return np.array([classes.get(n, c) for n, c in zip(posterior.scope, row, strict=True)], np.intp)


def likeliest_classes(posterior: Posterior) -> Indices:
    """Each object in scope with its most probable class."""
    if (product := posterior.as_product()) is not None:
        return product.best
    return posterior.marginals()[1][posterior.scope].argmax(axis=1)


def _candidates(posterior: Posterior, count: int) -> Mask:
    """The classes to try. A mixture's marginals are cheap, and leave out the hopeless ones."""
    shape = len(posterior.scope), posterior.log_psi.shape[2]
    if not isinstance(posterior.prior, Mixture) or shape[0] * shape[1] <= count:
        return np.ones(shape, dtype=bool)
    product = FactorisedPosterior(posterior.sums().marginals()[1][posterior.scope])
    allowed = np.arange(shape[1]) == product.best[:, None]
    allowed[product.cheapest_changes(count)] = True
    return allowed


def _beam(sums: Sums, allowed: Mask, width: int, count: int = 1) -> tuple[Indices, bool]:
    """The hypotheses found, and whether the first `count` beat all that was discarded."""
    prefixes = np.zeros((1, 0), dtype=np.intp)
    past = np.zeros((1, 1))
    log_mass = np.zeros(1)
    discarded = -np.inf
    for column in sums.order:
        classes = np.flatnonzero(allowed[column])
        longer, log_mass = sums.extend(prefixes, past, classes)
        log_mass = log_mass.ravel()
        ranked = least(-log_mass, width + 1)
        if len(ranked) > width:
            discarded = max(discarded, log_mass[ranked[width]])
        kept = ranked[:width][log_mass[ranked[:width]] > -np.inf]
        parent, child = np.divmod(kept, len(classes))
        prefixes = np.column_stack([prefixes[parent], classes[child]])
        past, log_mass = longer[parent, child], log_mass[kept]
    proven = discarded <= (log_mass[count - 1] if len(log_mass) >= count else -np.inf)
    return prefixes[:, np.argsort(sums.order)], bool(proven)

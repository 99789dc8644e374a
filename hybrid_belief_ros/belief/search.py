"""The k most probable hypotheses, without enumeration."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats, Indices, Mask
from .forms import Mixture
from .logmath import peak
from .posterior import Posterior
from .sums import BEST, Sums

_WIDENINGS = 3
_LEAST_BEAM = 16


def best_hypotheses(posterior: Posterior, count: int) -> Indices:
    """Up to `count` hypotheses of nonzero probability, `[hypothesis, object in scope]`, best first.

    A beam search, whose look-ahead never understates a prefix's best completion. With a single
    sample and a prior that is summed exactly, the look-ahead is exact and so is the result.
    Otherwise the beam is widened until nothing that it discarded could belong, a few times at most.
    """
    if (log_mass := posterior.independent_log_mass()) is not None:
        return _best_of_independent(log_mass, count)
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
    return posterior.marginals()[1][posterior.scope].argmax(axis=1)


def _cheapest_alternatives(log_mass: Floats, count: int) -> Mask:
    """Each object's best class, and the `count` others that cost least, of `[object, class]`."""
    cost = peak(log_mass, 1) - log_mass
    allowed = np.zeros(cost.shape, dtype=bool)
    allowed[np.arange(len(cost)), cost.argmin(axis=1)] = True
    cost[allowed] = np.inf
    allowed.flat[np.argpartition(cost, min(count, cost.size) - 1, axis=None)[:count]] = True
    return allowed


def _best_of_independent(log_mass: Floats, count: int) -> Indices:
    """The best `count` hypotheses use only the `count` cheapest alternatives to the best one."""
    rows = log_mass.argmax(axis=1)[None]
    if not log_mass.size or np.isneginf(top := log_mass.max(axis=1)).any():
        return rows[: not log_mass.size]
    allowed, cost = _cheapest_alternatives(log_mass, count) & (log_mass > -np.inf), np.zeros(1)
    unsettled, steps = np.flatnonzero(allowed.sum(axis=1) > 1), list[tuple[Indices, Indices]]()
    for costs, candidates in zip(
        top[unsettled, None] - log_mass[unsettled], allowed[unsettled], strict=True
    ):
        (classes,) = candidates.nonzero()
        cost = (cost[:, None] + costs[classes]).ravel()
        kept = _least(cost, count)
        cost, steps = cost[kept], [(kept // len(classes), classes[kept % len(classes)]), *steps]
    rows, parents = rows.repeat(len(cost), axis=0), np.arange(len(cost))
    for n, (parent, chosen) in zip(unsettled[::-1], steps, strict=True):
        rows[:, n], parents = chosen[parents], parent[parents]
    return rows


def _least(values: Floats, count: int) -> Indices:
    """Where the `count` least values are, in order."""
    if len(values) <= 4 * count:
        return values.argsort(kind="stable")[:count]
    (chosen,) = (values <= np.partition(values, count - 1)[count - 1]).nonzero()
    return chosen[values[chosen].argsort(kind="stable")[:count]]


def _candidates(posterior: Posterior, count: int) -> Mask:
    """The classes to try. A mixture's marginals are cheap, and leave out the hopeless ones."""
    shape = len(posterior.scope), posterior.log_psi.shape[2]
    if not isinstance(posterior.prior, Mixture) or shape[0] * shape[1] <= count:
        return np.ones(shape, dtype=bool)
    return _cheapest_alternatives(posterior.sums().marginals()[1][posterior.scope], count)


def _beam(sums: Sums, allowed: Mask, width: int, count: int = 1) -> tuple[Indices, bool]:
    """The hypotheses found, and whether the first `count` beat all that was discarded."""
    prefixes = np.zeros((1, 0), dtype=np.intp)
    past, log_mass, discarded = np.zeros((1, 1)), np.zeros(1), -np.inf
    for column in sums.order:
        classes = np.flatnonzero(allowed[column])
        longer, log_mass = sums.extend(prefixes, past, classes)
        log_mass = log_mass.ravel()
        ranked = _least(-log_mass, width + 1)
        if len(ranked) > width:
            discarded = max(discarded, log_mass[ranked[width]])
        kept = ranked[:width][log_mass[ranked[:width]] > -np.inf]
        parent, child = np.divmod(kept, len(classes))
        prefixes = np.column_stack([prefixes[parent], classes[child]])
        past, log_mass = longer[parent, child], log_mass[kept]
    proven = discarded <= (log_mass[count - 1] if len(log_mass) >= count else -np.inf)
    return prefixes[:, np.argsort(sums.order)], bool(proven)

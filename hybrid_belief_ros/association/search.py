"""The likeliest joint assignments of some tracks, and a bound on the weight of all the others.

Each *row* (a track) takes one of its *options* (an object that it may be), or none, which has the
weight 1. An assignment's weight is the product of its options' odds, times the joint Gaussian
density of their residuals. Those share the drift of the path, so a constellation counts as one.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Indices, Mask

NONE = -1
_LOG_TAU = math.log(math.tau)
_NEGLIGIBLE = 16.0  # Nats behind the best partial assignment.


@dataclass(frozen=True, eq=False)
class Options:
    """Arrays over options, sorted by row. A residual is an offset in the plane."""

    row: Indices
    log_odds: Floats
    residual: Floats
    noise: Floats
    """`[option, 2, 2]`: the covariance that is the row's own."""
    shared: Floats
    """`[option, 2, option, 2]`: the covariance that comes from the path and the map."""
    conflicts: Mask
    """`[option, option]`: which cannot both be taken."""


@dataclass(frozen=True, eq=False)
class Retained:
    """The assignments that the search has kept."""

    choices: Indices
    """`[assignment, row]`: an option, or NONE."""
    probabilities: Floats
    """Normalised over the retained assignments alone."""
    pruned_upper: float
    """On the probability of all the assignments that were not retained."""
    log_weight: float
    """Of the retained assignments together."""


def log_density(residual: Floats, covariance: Floats) -> Floats:
    chi2, log_determinant = mahalanobis(residual, covariance)
    return -0.5 * (chi2 + log_determinant) - _LOG_TAU


def search(options: Options, rows: int, width: int) -> Retained:
    """A beam of `width` partial assignments, row by row. Each is a Kalman filter of the rest."""
    count = len(options.row)
    if rows == 1 and count < width:
        return _alone(options)
    log_weights = np.zeros(1)
    choices = np.zeros((1, 0), dtype=np.intp)
    # Given each partial assignment, for the options still ahead. Of a covariance, only the lower
    # triangle is kept up.
    residual = options.residual[None]
    covariance = options.shared[np.arange(count), :, np.arange(count)][None]
    allowed = np.ones((1, count), dtype=bool)
    roots = np.zeros((1, 0, 2 * count))
    start, log_pruned = 0, [-np.inf]
    for row in range(rows):
        size = int(np.count_nonzero(options.row == row))
        own = slice(start, start + size)
        ahead = slice(start + size, None)
        total = covariance[:, :size] + options.noise[own]
        gains = options.log_odds[own] + log_density(residual[:, :size], total)
        gains = np.column_stack([np.where(allowed[:, :size], gains, -np.inf), np.zeros(len(gains))])
        children = (log_weights[:, None] + gains).ravel()
        kept = np.argsort(-children, kind="stable")[:width]
        kept = kept[children[kept] > children[kept[0]] - _NEGLIGIBLE]
        if len(kept) < np.isfinite(children).sum():
            bounds = _bounds(options, start, size, residual, covariance, allowed)
            log_pruned.append(
                np.logaddexp.reduce(np.delete((log_weights[:, None] + bounds).ravel(), kept))
            )

        parent, choice = np.divmod(kept, size + 1)
        joins, log_weights = choice < size, children[kept]
        choices = np.column_stack([choices[parent], np.where(joins, start + choice, NONE)])
        if size:
            choice = np.minimum(choice, size - 1)
            cross = options.shared[start + choice, :, ahead].reshape(len(kept), 2, -1)
            past = roots[parent[:, None], :, 2 * choice[:, None] + [0, 1]]
            # The last two rows are for this one. Copying the others takes most of a search's time.
            earlier, roots = roots, np.empty((len(kept), roots.shape[1] + 2, cross.shape[2]))
            for child, own_parent in enumerate(parent.tolist()):
                roots[child, :-2] = earlier[own_parent, :, 2 * size :]
            cross -= past @ roots[:, :-2]
            whiten = _whitening(total[parent, choice]) * joins[:, None, None]
            roots[:, -2:] = root = whiten @ cross
            pull = (whiten @ residual[parent, choice, :, None]).transpose(0, 2, 1) @ root
            x, y = root[..., 0::2], root[..., 1::2]
            residual = residual[parent, size:] - pull.reshape(len(kept), x.shape[2], 2)
            covariance = covariance[parent, size:]
            for i, j, products in (0, 0, x * x), (1, 0, x * y), (1, 1, y * y):
                covariance[..., i, j] -= products[:, 0] + products[:, 1]
            allowed = allowed[parent, size:] & ~(
                options.conflicts[start + choice, ahead] & joins[:, None]
            )
            start += size
        else:
            residual, covariance, allowed, roots = (
                a[parent] for a in (residual, covariance, allowed, roots)
            )
    log_retained = np.logaddexp.reduce(log_weights)
    log_rest = np.logaddexp.reduce(log_pruned) + 1e-9
    pruned = math.exp(log_rest - np.logaddexp(log_retained, log_rest))
    return Retained(choices, np.exp(log_weights - log_retained), pruned, log_retained)


def marginals(options: Options, found: Retained) -> Floats:
    """The probability of each option.

    In a large group the beam is filled by the variants of a few doubtful rows, and then takes all
    other rows for certain. So the pruned share is spread as if each row alone had been free to
    leave the likeliest assignment, which keeps the result within its bounds.
    """
    row, count = options.row, len(options.row)
    shares = found.probabilities @ (found.choices[:, row] == np.arange(count))
    if found.pruned_upper < math.exp(-_NEGLIGIBLE / 2):
        return shares
    best = found.choices[found.probabilities.argmax()]
    # A row's choices are its options, and then none.
    rows = np.r_[row, : len(best)]
    chosen = np.where(best == NONE, count + np.arange(len(best)), best)[rows]
    beam = np.r_[shares, 1 - np.bincount(row, shares, len(best))].clip(0)
    gains = np.r_[_gains_given_others(options, best), np.zeros(len(best))]
    odds = np.maximum(beam / beam[chosen], np.exp(np.minimum(gains - gains[chosen], _NEGLIGIBLE)))
    freed = (odds / np.bincount(rows, odds)[rows])[:count]
    return shares + found.pruned_upper * (freed - shares)


def _gains_given_others(options: Options, choices: Indices) -> Floats:
    """The log weight of each option, if all other rows keep these choices."""
    taken, count = choices[choices != NONE], len(options.row)
    size, each = 2 * len(taken), np.arange(len(taken))
    cross = options.shared[:, :, taken]
    covariance = cross[taken]
    covariance[each, :, each] += options.noise[taken]
    precision = np.linalg.inv(covariance.reshape(size, size))
    gain, residual = (cross := cross.reshape(count, 2, size)) @ precision, options.residual[taken]
    mean = gain @ residual.ravel()
    spread = np.einsum("aiaj->aij", options.shared) + options.noise - gain @ cross.swapaxes(1, 2)
    # What its own row's choice has told about an option is taken out again.
    is_own = options.row[:, None] == options.row[taken]
    option, own = is_own.nonzero()
    through = gain.reshape(count, 2, len(taken), 2)[option, :, own]
    back = through @ np.linalg.inv(precision.reshape(len(taken), 2, len(taken), 2)[own, :, own])
    mean[option] -= (back @ (precision @ residual.ravel()).reshape(-1, 2, 1)[own])[..., 0]
    spread[option] += back @ through.swapaxes(1, 2)
    gains = options.log_odds + log_density(options.residual - mean, spread)
    return np.where((options.conflicts[taken].T & ~is_own).any(axis=1), -np.inf, gains)


def _alone(options: Options) -> Retained:
    """Most tracks are independent of all others, and then there is nothing to prune."""
    total = np.einsum("aiaj->aij", options.shared) + options.noise
    log_weights = np.append(options.log_odds + log_density(options.residual, total), 0.0)
    log_total = np.logaddexp.reduce(log_weights)
    choices = np.append(np.arange(len(total)), NONE)[:, None]
    return Retained(choices, np.exp(log_weights - log_total), 0.0, log_total)


def _bounds(
    options: Options, start: int, size: int, residual: Floats, covariance: Floats, allowed: Mask
) -> Floats:
    """`[parent, child]`: a bound on the log weight that a child and all its completions add.

    Given the drift, the rows are independent, and their weight is a product of n row sums f. By
    Hölder's inequality E[Π f] ≤ Π E[fⁿ]^(1/n). A row's norm is at most the sum of its options'
    norms, and that of a Gaussian has a closed form.
    """
    rows, noise = options.row[start:], options.noise[start:]
    n = len(later := np.unique(rows[size:])) + 1
    chi2, widened = mahalanobis(residual, noise + n * covariance)
    own = mahalanobis(options.residual[start:], noise)[1]
    log_norms = options.log_odds[start:] - _LOG_TAU - 0.5 * (chi2 + own + (widened - own) / n)
    log_norms = np.where(allowed, log_norms, -np.inf)
    rest = np.zeros(len(residual))
    if len(later):
        sums = np.logaddexp.reduceat(
            log_norms[:, size:], np.searchsorted(rows[size:], later), axis=1
        )
        rest = np.logaddexp(sums, 0.0).sum(axis=1)
    return np.column_stack([log_norms[:, :size], np.zeros(len(rest))]) + rest[:, None]


def _whitening(covariance: Floats) -> Floats:
    """The inverses of the lower Cholesky factors of some 2 × 2 matrices."""
    first, slope, second = _factors(covariance)
    result = np.zeros(covariance.shape)
    result[:, 0, 0], result[:, 1, 1] = first**-0.5, second**-0.5
    result[:, 1, 0] = -slope * result[:, 1, 1]
    return result


def _factors(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """A 2 × 2 LDLᵀ written out, as numpy's solvers take ten times as long on such small ones."""
    first = np.maximum(covariance[..., 0, 0], 1e-100)
    slope = covariance[..., 1, 0] / first
    return first, slope, np.maximum(covariance[..., 1, 1] - slope * covariance[..., 1, 0], 1e-100)


def mahalanobis(residual: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The squared Mahalanobis distance and the log determinant."""
    (first, slope, second), x = _factors(covariance), residual[..., 0]
    chi2 = x * x / first + (residual[..., 1] - slope * x) ** 2 / second
    return chi2, np.log(first) + np.log(second)

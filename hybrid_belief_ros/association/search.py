"""The likeliest joint assignments of some tracks, and a bound on the weight of all the others.

Each *row* (a track) takes one of its *options* (an object that it may be), or none, which has the
weight 1. An assignment's weight is the product of its options' odds, times the joint Gaussian
density of their residuals. Those share the drift of the path, so a constellation counts as one.
"""

import math
from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np

from ..core.arrays import Floats, Indices, Mask

NONE = -1
_LOG_TAU = math.log(math.tau)
_NEGLIGIBLE_NATS = 16.0  # An assignment that is this far behind the best one is pruned.
# The size in floats of the largest beam for which pruning is bounded: 32 rows at the usual width.
_LARGEST_BOUNDED = 2**18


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
    """An upper bound on the probability of all the assignments that were not retained."""
    log_weight: float
    """The log of the retained assignments' total weight."""


def log_density(residual: Floats, covariance: Floats) -> Floats:
    chi2, log_determinant = mahalanobis(residual, covariance)
    return -0.5 * (chi2 + log_determinant) - _LOG_TAU


@dataclass(frozen=True, eq=False)
class _Beam:
    """Partial assignments of the first rows. Each is a Gaussian, conditioned on its residuals."""

    log_weights: Floats
    choices: Indices
    whitening: Floats
    """`[assignment, 2 × row, 2 × row]`: the inverse Cholesky factor of those residuals' covariance.
    It is zero for a row that took no option."""
    white: Floats
    """The whitened residuals, `[assignment, 1, 2 × row]`."""

    def predict(self, options: Options, own: slice) -> tuple[Floats, Floats, Mask, Floats]:
        """For `[assignment, option]`: the residual, the shared covariance, and if it is allowed.

        Last comes its whitened covariance with the residuals so far: `[assignment, :, 2 × option]`.
        """
        count, size = len(self.choices), len(options.row[own])
        cross = options.shared[:, :, own][self.choices].reshape(count, -1, 2 * size)
        roots = self.whitening @ cross
        residual = options.residual[own] - (self.white @ roots).reshape(count, size, 2)
        pairs = roots.reshape(count, -1, size, 2).transpose(0, 2, 3, 1)
        covariance = np.einsum("aiaj->aij", options.shared[own, :, own]) - pairs @ pairs.swapaxes(
            2, 3
        )
        is_barred = options.conflicts[:, own][self.choices] & (self.choices != NONE)[..., None]
        return residual, covariance, ~is_barred.any(axis=1), roots


def search(options: Options, rows: int, width: int) -> Retained:
    """Beam search over joint assignments, row by row, keeping the best `width` at each step."""
    if rows == 1 and len(options.row) < width:
        return _single_row(options)
    beam = _Beam(np.zeros(1), np.zeros((1, 0), np.intp), np.zeros((1, 0, 0)), np.zeros((1, 1, 0)))
    cuts: list[tuple[_Beam, slice, Indices]] | None = []
    for own in starmap(slice, pairwise(np.searchsorted(options.row, range(rows + 1)).tolist())):
        parents, (beam, kept) = beam, _extended(beam, options, own, width)
        if kept is not None and cuts is not None:
            cuts.append((parents, own, kept))
            # The bound on so large a group says nothing anyway, and is not worth its memory.
            cuts = cuts if parents.whitening.size < _LARGEST_BOUNDED else None
    log_retained = np.logaddexp.reduce(beam.log_weights)
    pruned = 1.0 if cuts is None else _pruned_share(options, cuts, log_retained)
    return Retained(beam.choices, np.exp(beam.log_weights - log_retained), pruned, log_retained)


def _extended(
    beam: _Beam, options: Options, own: slice, width: int
) -> tuple[_Beam, Indices | None]:
    """Extends each partial assignment by one row, whose options are `own`, and keeps the best.

    Returns the new beam, and the indices of the children kept, or None if none was pruned.
    """
    size, done = own.stop - own.start, beam.white.shape[2]
    gains = np.zeros((len(beam.choices), size + 1))
    if size:
        residual, covariance, allowed, roots = beam.predict(options, own)
        total = covariance + options.noise[own]
        log_odds = options.log_odds[own] + log_density(residual, total)
        gains[:, :size] = np.where(allowed, log_odds, -np.inf)
    children = (beam.log_weights[:, None] + gains).ravel()
    kept = np.argsort(-children, kind="stable")[:width]
    kept = kept[children[kept] > children[kept[0]] - _NEGLIGIBLE_NATS]
    parent, choice = np.divmod(kept, size + 1)
    choices = np.column_stack(
        [beam.choices[parent], np.where(choice < size, own.start + choice, NONE)]
    )
    whitening, white = np.zeros((len(kept), done + 2, done + 2)), np.zeros((len(kept), 1, done + 2))
    whitening[:, :done, :done] = earlier = beam.whitening[parent]
    white[..., :done] = beam.white[parent]
    if size:
        joins, choice = choice < size, np.minimum(choice, size - 1)
        whitening[:, done:, done:] = last = _whitening(total[parent, choice]) * joins[:, None, None]
        past = roots[parent[:, None], :, 2 * choice[:, None] + [0, 1]]
        whitening[:, done:, :done] = -(last @ past) @ earlier
        white[:, 0, done:] = (last @ residual[parent, choice, :, None])[..., 0]
    is_cut = len(kept) < np.isfinite(children).sum()
    return _Beam(children[kept], choices, whitening, white), kept if is_cut else None


def _pruned_share(
    options: Options, cuts: list[tuple[_Beam, slice, Indices]], log_retained: float
) -> float:
    """An upper bound on the probability of all that grows from the children that were cut."""
    log_rest = -np.inf
    for beam, own, kept in cuts:
        ahead = beam.predict(options, slice(own.start, None))[:3]
        bounds = beam.log_weights[:, None] + _bounds(
            options, own.start, own.stop - own.start, *ahead
        )
        log_rest = np.logaddexp.reduce(np.delete(bounds.ravel(), kept), initial=log_rest)
        if log_rest > log_retained + _NEGLIGIBLE_NATS:
            return 1.0
    return math.exp(log_rest + 1e-9 - np.logaddexp(log_retained, log_rest + 1e-9))


def marginals(options: Options, found: Retained) -> Floats:
    """The probability of each option.

    In a large group the beam is filled by the variants of a few doubtful rows, and then takes all
    other rows for certain. So the pruned share is spread as if each row alone had been free to
    leave the likeliest assignment, which keeps the result within its bounds.
    """
    row, count = options.row, len(options.row)
    shares = found.probabilities @ (found.choices[:, row] == np.arange(count))
    if found.pruned_upper < math.exp(-_NEGLIGIBLE_NATS / 2):
        return shares
    best = found.choices[found.probabilities.argmax()]
    # A row's choices are its options, and then none.
    rows = np.r_[row, : len(best)]
    chosen = np.where(best == NONE, count + np.arange(len(best)), best)[rows]
    beam = np.r_[shares, 1 - np.bincount(row, shares, len(best))].clip(0)
    gains = np.r_[_gains_given_others(options, best), np.zeros(len(best))]
    odds = np.maximum(
        beam / beam[chosen], np.exp(np.minimum(gains - gains[chosen], _NEGLIGIBLE_NATS))
    )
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
    # An option replaces its own row's choice, so the conditioning on that choice is undone.
    is_own = options.row[:, None] == options.row[taken]
    option, own = is_own.nonzero()
    through = gain.reshape(count, 2, len(taken), 2)[option, :, own]
    back = through @ np.linalg.inv(precision.reshape(len(taken), 2, len(taken), 2)[own, :, own])
    mean[option] -= (back @ (precision @ residual.ravel()).reshape(-1, 2, 1)[own])[..., 0]
    spread[option] += back @ through.swapaxes(1, 2)
    gains = options.log_odds + log_density(options.residual - mean, spread)
    return np.where((options.conflicts[taken].T & ~is_own).any(axis=1), -np.inf, gains)


def _single_row(options: Options) -> Retained:
    """The exact answer for one row. It is the common case, as most tracks are independent."""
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

"""Random class problems, and their enumeration in high precision."""

import itertools
from dataclasses import dataclass

import mpmath
import numpy as np

from hybrid_belief_ros.belief.forms import Factor, FactorGraph, Mixture

KINDS = ("independent", "scenes", "table", "pairwise")


def log_weights(rng, shape, zeros, spread=1.5):
    values = rng.normal(0, spread, shape)
    values[rng.random(shape) < zeros] = -np.inf
    values[(..., 0)] = np.where(np.isneginf(values).all(axis=-1), 0.0, values[..., 0])
    return values - values.max()


def random_prior(rng, kind, objects, classes, zeros=0.0, density=0.7):
    if kind in ("independent", "scenes"):
        count = 1 if kind == "independent" else 3
        return Mixture(
            log_weights(rng, (count,), 0), log_weights(rng, (count, objects, classes), zeros)
        )
    if kind == "table":
        named = tuple(rng.permutation(objects)[: max(1, objects - rng.integers(2))].tolist())
        table = Factor(named, log_weights(rng, (classes,) * len(named), zeros))
        return FactorGraph(np.zeros((objects, classes)), (table,))
    pairs = [p for p in itertools.combinations(range(objects), 2) if rng.random() < density]
    factors = [
        Factor(pair[:: rng.choice([1, -1])], log_weights(rng, (classes, classes), zeros / 2, 1.0))
        for pair in pairs
    ]
    return FactorGraph(log_weights(rng, (objects, classes), zeros), tuple(factors))


@dataclass
class Case:
    prior: object
    log_psi: np.ndarray
    scope: np.ndarray
    hypotheses: np.ndarray


def random_case(seed, kind=None):
    """Covers zeros in the prior, likelihoods across 1,000 nats, scopes, and empty and full sets."""
    rng = np.random.default_rng(seed)
    objects, classes, samples = rng.integers(1, 6), rng.integers(2, 4), rng.choice([1, 2, 4])
    prior = random_prior(rng, kind or KINDS[seed % 4], objects, classes, rng.choice([0, 0.25]))
    spread = rng.choice([1, 5, 40, 1000])
    log_psi = -spread * rng.random((samples, objects, classes)) + rng.normal(0, 100)
    scope = np.arange(objects)
    if rng.random() < 0.3:
        scope = np.flatnonzero(rng.random(objects) < 0.6)
    everything = np.array(list(itertools.product(range(classes), repeat=len(scope))), np.intp)
    count = rng.choice([0, 1, 3, 8, len(everything) - 1, len(everything)])
    case = Case(prior, log_psi, scope, everything[rng.permutation(len(everything))[:count]])
    possible = any(prior_of(prior, c) for c in itertools.product(range(classes), repeat=objects))
    return case if possible else random_case(seed + 4_000_000, kind)


def exp(*log_terms):
    return mpmath.exp(mpmath.fsum(float(term) for term in log_terms))


def prior_of(prior, classes):
    if isinstance(prior, Mixture):
        return sum(
            exp(weight, *(rows[n, c] for n, c in enumerate(classes)))
            for weight, rows in zip(prior.log_weights, prior.log_classes, strict=True)
        )
    tables = (f.log_table[tuple(classes[n] for n in f.objects)] for f in prior.factors)
    return exp(*tables, *(prior.log_classes[n, c] for n, c in enumerate(classes)))


class Enumeration:
    """Every hypothesis, one at a time, in 50 digits."""

    def __init__(self, prior, log_psi, scope=None):
        mpmath.mp.dps = 50
        _, objects, classes = log_psi.shape
        self.scope = range(objects) if scope is None else scope
        every = list(itertools.product(range(classes), repeat=objects))
        self.prior = {c: prior_of(prior, c) for c in every}
        self.psi = {c: [exp(*s[range(objects), c]) for s in log_psi] for c in every}
        self.mass = {c: self.prior[c] * sum(self.psi[c]) for c in every}
        self.total = sum(self.mass.values())
        self.scoped = {}
        for c, mass in self.mass.items():
            self.scoped[self.project(c)] = self.scoped.get(self.project(c), 0) + mass / self.total

    def project(self, classes):
        return tuple(classes[n] for n in self.scope)

    def probability(self, event):
        return sum(mass for c, mass in self.mass.items() if event(c)) / self.total

    def pruned(self, hypotheses):
        retained = set(map(tuple, hypotheses))
        return self.probability(lambda c: self.project(c) not in retained)

    def holder(self, hypotheses, q1, q2):
        """The paper's normalised bound, from its definition."""

        def norm(values, q):
            if q == np.inf or not values:
                return max(values, default=0)
            return sum(v**q for v in values) ** (1 / mpmath.mpf(q))

        retained = set(map(tuple, hypotheses))
        out = [c for c in self.mass if self.project(c) not in retained]
        samples = len(next(iter(self.psi.values())))
        bound = norm([self.prior[c] for c in out], q1) * sum(
            norm([self.psi[c][s] for c in out], q2) for s in range(samples)
        )
        inside = sum(mass for c, mass in self.mass.items() if self.project(c) in retained)
        return bound / (bound + inside)


def holds(lower, truth, upper):
    """Exactly, but for the oracle's own fiftieth digit."""
    return (
        lower <= truth * (1 + mpmath.mpf(10) ** -45)
        and truth * (1 - mpmath.mpf(10) ** -45) <= upper
    )

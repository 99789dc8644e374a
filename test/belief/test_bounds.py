"""The normaliser and the bounds, against enumeration in high precision."""

import os

import numpy as np
import pytest
from oracle import KINDS, Enumeration, holds, random_case, random_prior

from hybrid_belief_ros.belief.baselines import brute_force, naive_pruning
from hybrid_belief_ros.belief.forms import Mixture
from hybrid_belief_ros.belief.posterior import Posterior
from hybrid_belief_ros.belief.search import best_hypotheses

CASES = int(os.environ.get("HYBRID_BELIEF_CASES", "240"))


def check(posterior, case, truth):
    scores = posterior.score(case.hypotheses)
    lower, upper = posterior.marginals()
    claims = [(scores.pruned_lower, truth.pruned(case.hypotheses), scores.pruned_upper)]
    claims += zip(
        scores.lower, [truth.scoped[tuple(h)] for h in case.hypotheses], scores.upper, strict=True
    )
    if scores.exact:
        assert all(high - low <= 1e-8 * high + 1e-300 for low, _, high in claims)
    for n, c in np.ndindex(lower.shape):
        claims.append((lower[n, c], truth.probability(lambda h: h[n] == c), upper[n, c]))  # noqa: B023
    assert all(holds(*claim) for claim in claims)
    if posterior.certified(case.hypotheses):
        best = max(map(tuple, case.hypotheses), key=truth.scoped.get)
        assert all(p < truth.scoped[best] for h, p in truth.scoped.items() if h != best)
    return scores


@pytest.mark.parametrize("batch", range(CASES // 40))
def test_no_bound_is_violated(batch):
    for seed in range(40 * batch, 40 * batch + 40):
        case = random_case(seed)
        truth = Enumeration(case.prior, case.log_psi, case.scope)
        assert check(Posterior(case.prior, case.log_psi, case.scope), case, truth).exact
        # With no room for tables, loops must be bounded; and no worse than the paper bounds them.
        narrow = check(Posterior(case.prior, case.log_psi, case.scope, budget=1), case, truth)
        if len(case.scope) == case.log_psi.shape[1]:
            assert narrow.pruned_upper <= truth.holder(case.hypotheses, 2, 2) * (1 + 1e-8) + 1e-300


@pytest.mark.parametrize(
    ("q1", "q2"), [(2.0, 2.0), (1.0, np.inf), (np.inf, 1.0), (1.25, 5.0), (9.0, 1.125)]
)
def test_holder_bound_is_the_papers(q1, q2):
    for seed in range(CASES // 6):
        case = random_case(seed)
        truth = Enumeration(case.prior, case.log_psi, case.scope)
        scores = check(Posterior(case.prior, case.log_psi, case.scope, q1), case, truth)
        expected = float(truth.holder(case.hypotheses, q1, q2))
        assert scores.pruned_upper == pytest.approx(expected, rel=1e-8, abs=1e-300)
        assert not scores.exact


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("exponent", [None, 3.0])
def test_incremental_updates_equal_recomputation(kind, exponent):
    rng = np.random.default_rng(5)
    prior, log_psi = random_prior(rng, kind, 5, 3), rng.normal(size=(4, 5, 3))
    posterior, retained = Posterior(prior, log_psi, None, exponent, budget=9), []
    for _ in range(40):
        event = rng.choice(["observe", "add", "add", "remove"])
        if event == "observe":
            seen = rng.permutation(5)[:2]
            log_psi[:, seen] += rng.normal(0, 2, (4, 2, 3))
            posterior.observe(seen, log_psi[:, seen])
        elif event == "add":
            retained = sorted({*retained, tuple(rng.integers(3, size=5))})
        elif retained:
            retained.pop(rng.integers(len(retained)))
        hypotheses = np.array(retained, np.intp).reshape(-1, 5)
        fresh = Posterior(prior, log_psi, None, exponent, budget=9)
        kept, redone = posterior.score(hypotheses), fresh.score(hypotheses)
        np.testing.assert_allclose(kept.lower, redone.lower, rtol=1e-10)
        assert kept.pruned_upper == pytest.approx(redone.pruned_upper, rel=1e-10)
        np.testing.assert_allclose(posterior.marginals(), fresh.marginals(), rtol=1e-10)


def test_a_tiny_pruned_mass_does_not_cancel():
    log_psi = np.full((1, 20, 80), np.log(1e-40 / (20 * 79)))
    log_psi[:, :, 0] = 0
    posterior = Posterior(Mixture(np.zeros(1), np.zeros((1, 20, 80))), log_psi)
    scores = posterior.score(np.zeros((1, 20), np.intp))
    assert scores.pruned_lower == pytest.approx(1e-40, rel=1e-8, abs=0)
    assert scores.pruned_upper == pytest.approx(1e-40, rel=1e-8, abs=0)


@pytest.mark.parametrize("kind", KINDS)
def test_baselines(kind):
    rng = np.random.default_rng(1)
    prior, log_psi = random_prior(rng, kind, 4, 3), rng.normal(size=(3, 4, 3))
    truth, table = Enumeration(prior, log_psi).scoped, brute_force(prior, log_psi)
    assert all(table[h] == pytest.approx(float(p)) for h, p in truth.items())
    kept = np.array([[0, 1, 2, 0], [2, 2, 1, 0]])
    masses = table[tuple(kept.T)]
    np.testing.assert_allclose(naive_pruning(prior, log_psi, kept), masses / masses.sum())


def test_search_finds_the_best_hypotheses():
    for seed in range(CASES // 2):
        case = random_case(seed)
        truth = Enumeration(case.prior, case.log_psi, case.scope).scoped
        found = best_hypotheses(Posterior(case.prior, case.log_psi, case.scope), 8)
        best = [p for p in sorted(truth.values(), reverse=True)[:8] if p > 0]
        ratios = [float(truth[tuple(h)] / p) for h, p in zip(found, best, strict=True)]
        np.testing.assert_allclose(ratios, 1, rtol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 30, 700])
def test_search_of_a_product_with_ties_and_zeros(count):
    for rng in map(np.random.default_rng, range(20)):
        log_psi = rng.choice([0.0, -1.0, -np.inf, *rng.normal(0, 2, 6)], (1, 5, 4))
        log_psi[..., 0] = rng.normal(size=5)
        prior = Mixture(np.zeros(1), np.zeros((1, 5, 4)))
        table = brute_force(prior, log_psi)
        found = best_hypotheses(Posterior(prior, log_psi), count)
        assert len(np.unique(found, axis=0)) == len(found)
        np.testing.assert_allclose(table[tuple(found.T)], -np.sort(-table[table > 0])[:count])


def test_certifies_a_best_hypothesis_that_is_itself_improbable():
    log_psi = np.log(np.tile([0.95, 0.03, 0.02], (1, 100, 1)))
    posterior = Posterior(Mixture(np.zeros(1), np.zeros((1, 100, 3))), log_psi)
    best = best_hypotheses(posterior, 3)
    assert posterior.score(best).pruned_lower > 0.99
    assert posterior.certified(best)
    assert not posterior.certified(best[1:])

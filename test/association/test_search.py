"""The search and its bound, against enumeration of every assignment."""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest
from helpers import estimate
from scipy.special import softmax
from scipy.stats import multivariate_normal

from hybrid_belief_ros.association import assignment
from hybrid_belief_ros.association.search import NONE, Options, marginals, search
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker

CASES = int(os.environ.get("HYBRID_BELIEF_CASES", 120))


def enumerate_all(options, rows):
    """The probability of each assignment, from one dense Gaussian each."""
    log_weights = {}
    for choice in itertools.product(
        *([NONE, *np.flatnonzero(options.row == r)] for r in range(rows))
    ):
        taken = [each for each in choice if each != NONE]
        if any(options.conflicts[a, b] for a, b in itertools.combinations(taken, 2)):
            continue
        log_weights[choice] = options.log_odds[taken].sum()
        if taken:
            covariance = options.shared[taken][:, :, taken].copy()
            for n, each in enumerate(taken):
                covariance[n, :, n] += options.noise[each]
            scale = np.sqrt(covariance.reshape(2 * len(taken), -1).diagonal())
            correlation = covariance.reshape(len(scale), -1) / np.outer(scale, scale)
            whitened = options.residual[taken].ravel() / scale
            log_weights[choice] += (
                multivariate_normal.logpdf(whitened, cov=correlation) - np.log(scale).sum()
            )
    return dict(zip(log_weights, softmax(list(log_weights.values())), strict=True))


def check(options, rows, width):
    """Returns the pruned mass, and its bound."""
    truth, found = enumerate_all(options, rows), search(options, rows, width)
    kept = np.array([truth[tuple(each)] for each in found.choices])
    assert len({tuple(each) for each in found.choices}) == len(kept) <= width
    np.testing.assert_allclose(found.probabilities, kept / kept.sum(), rtol=1e-6, atol=1e-12)
    pruned = sum(p for each, p in truth.items() if list(each) not in found.choices.tolist())
    assert pruned <= found.pruned_upper * (1 + 1e-9) + 1e-300
    return pruned, found.pruned_upper


def random_options(rng):
    rows = int(rng.integers(1, 5))
    row = np.repeat(np.arange(rows), rng.integers(1, 4, rows))
    count, drift = len(row), 10 ** rng.uniform(-2, 0.7)
    loadings, roots = drift * rng.normal(size=(count, 2, 4)), rng.normal(0, 0.3, (count, 2, 2))
    conflicts = np.triu(rng.random((count, count)) < 0.2, 1)
    residual = loadings @ rng.normal(size=4) + rng.normal(0, 0.6, (count, 2))
    noise = roots @ roots.transpose(0, 2, 1) + 0.02 * np.eye(2)
    shared = np.einsum("aik,bjk->aibj", loadings, loadings)
    return Options(row, rng.normal(2, 3, count), residual, noise, shared, conflicts), rows


def test_no_bound_is_violated_in_random_problems():
    for rng in map(np.random.default_rng, range(CASES)):
        options, rows = random_options(rng)
        check(options, rows, int(rng.integers(1, 12)))
        assert check(options, rows, 1000)[1] < 0.01


def test_marginals_stay_within_their_bounds_and_beat_those_of_a_narrow_beam():
    errors = []
    for rng in map(np.random.default_rng, range(CASES)):
        options, rows = random_options(rng)
        each = np.arange(len(options.row))
        true = sum(p * np.isin(each, c) for c, p in enumerate_all(options, rows).items())
        found = search(options, rows, 2)
        beam = found.probabilities @ (found.choices[:, options.row] == each)
        shares, lower = marginals(options, found), beam * (1 - found.pruned_upper)
        assert (lower - 1e-9 <= shares).all()
        assert (shares <= lower + found.pruned_upper + 1e-9).all()
        errors.append([np.abs(shares - true).max(), np.abs(beam - true).max()])
        np.testing.assert_allclose(marginals(options, search(options, rows, 1000)), true, atol=1e-3)
    ours, of_beam = np.mean(errors, axis=0)
    assert ours < 0.7 * of_beam


@pytest.mark.parametrize("seed", range(3))
def test_no_bound_is_violated_in_small_scenes(seed, monkeypatch):
    """The problems are those that the estimator poses, with the beam cut so that it must prune."""
    results = []

    def checked(options, rows, width):
        if np.prod(np.bincount(options.row) + 1.0) <= 200:
            results.append(check(options, rows, 3))
        return search(options, rows, width)

    monkeypatch.setattr(assignment, "search", checked)
    world = scenarios.loop(objects=8, classes=2, steps=400, seed=seed)
    noisy = {"odometry_sigmas": (0.1, 0.1, 0.05), "range_sigma": 0.3, "bearing_sigma": 0.08}
    config = replace(world.config, association="tracks", semantic_model="scores", **noisy)
    estimate(config, replace(world, config=config, nearest=2, tracker=Tracker(1.0)).frames())
    assert sum(pruned > 1e-6 for pruned, _ in results) >= 5

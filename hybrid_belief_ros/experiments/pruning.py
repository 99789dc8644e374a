"""The best retained hypothesis over time, by each way of normalising."""

from dataclasses import replace

import numpy as np

from ..belief.baselines import brute_force, naive_pruning
from ..belief.forms import Factor, FactorGraph, Mixture, PriorForm
from ..belief.hypotheses import distinct
from ..belief.posterior import Posterior
from ..core.arrays import Floats, Indices
from ..sim.world import World
from ..slam import Slam

RETAINED = 8


class _Probe(Slam):
    """A `Slam` that exposes its evidence array."""

    def log_psi(self) -> Floats:
        return self._map.hypotheses.posterior.log_psi.copy()


def evidence_by_step(world: World, estimator: str) -> list[Floats]:
    slam = _Probe(replace(world.config, estimator=estimator), choose_hypotheses=False)
    result = []
    for frame in world.frames():
        slam.update(frame)
        result.append(slam.log_psi())
    return result


def true_classes(world: World) -> Indices:
    return np.array([world.config.classes.index(name) for name in world.truth.classes.values()])


def random_prior(
    objects: int, classes: int, dependent: bool, rng: np.random.Generator
) -> PriorForm:
    """As in the paper: entries from U[0.001, 1], normalised."""
    if dependent:
        table = rng.uniform(0.001, 1, [classes] * objects)
        factor = Factor(tuple(range(objects)), np.log(table / table.sum()))
        return FactorGraph(np.zeros((objects, classes)), (factor,))
    rows = rng.uniform(0.001, 1, (1, objects, classes))
    return Mixture(np.zeros(1), np.log(rows / rows.sum(axis=2, keepdims=True)))


def fixed_set(truth: Indices, classes: int, with_truth: bool, rng: np.random.Generator) -> Indices:
    others = distinct(truth[None], rng.integers(classes, size=(10 * RETAINED, len(truth))))
    return others[:RETAINED] if with_truth else others[1 : RETAINED + 1]


def best_probabilities(
    prior: PriorForm, evidence: list[Floats], retained: Indices
) -> dict[str, list[float]]:
    """The probability of the best retained hypothesis at each step, by each method.

    `exact` is enumeration under a dependent prior, and else the efficient normaliser.
    """

    def exact(log_psi: Floats) -> float:
        if isinstance(prior, Mixture):
            return Posterior(prior, log_psi).score(retained).lower.max()
        return brute_force(prior, log_psi)[tuple(retained.T)].max()

    return {
        "naive pruning": [naive_pruning(prior, each, retained).max() for each in evidence],
        "exact": [exact(each) for each in evidence],
        "Hölder bound": [
            Posterior(prior, each, None, 2.0).score(retained).lower.max() for each in evidence
        ],
    }

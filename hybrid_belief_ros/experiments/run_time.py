"""The time to score the retained hypotheses. As in the paper, the likelihoods are given."""

import math
import time
from collections.abc import Callable

import numpy as np

from ..belief.baselines import brute_force, naive_pruning
from ..belief.hypotheses import distinct
from ..belief.posterior import Posterior
from .pruning import RETAINED, random_prior

_SAMPLES = 100
_MOST_ENUMERATED = 8_000


def seconds(objects: int, classes: int, rng: np.random.Generator) -> dict[str, float]:
    """The seconds that each method takes on one random case."""
    prior = random_prior(objects, classes, False, rng)
    log_psi = rng.normal(size=(_SAMPLES, objects, classes))
    retained = distinct(rng.integers(classes, size=(10 * RETAINED, objects)))[:RETAINED]

    def timed(method: Callable[[], object]) -> float:
        start = time.perf_counter()
        method()
        return time.perf_counter() - start

    small = classes**objects <= _MOST_ENUMERATED
    return {
        "naive pruning": timed(lambda: naive_pruning(prior, log_psi, retained)),
        "exact": timed(lambda: Posterior(prior, log_psi).score(retained)),
        "Hölder bound": timed(lambda: Posterior(prior, log_psi, None, 2.0).score(retained)),
        "brute force": timed(lambda: brute_force(prior, log_psi)) if small else math.nan,
    }

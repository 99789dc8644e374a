"""The probability that some object in a region is of some class."""

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.outputs import Interval
from .logmath import log_norm
from .posterior import Posterior

_MOST_JOINT = 24  # The most objects that are treated jointly. The rest get the union bound.
_NEGLIGIBLE_INSIDE = (
    1e-6  # An object with a lower probability of being inside is not treated jointly.
)


def probability_of_any(
    posterior: Posterior, wanted: Mask, inside: Floats, surely: Floats | None = None
) -> Interval:
    """Bounds the probability, over all hypotheses, that a region holds an object of a wanted class.

    `wanted` is `[class]`, and `inside[object]` is each object's probability of lying in the region.
    If `surely` is given, it takes the place of `inside` in the lower bound.

    The objects likeliest to be inside are taken in turn as the *first* of a wanted class. Those
    events are disjoint, so their masses add without cancellation. The rest get the union bound. The
    result holds however the positions are correlated with each other, and converges to the exact
    value as they become certain.
    """
    order = np.argsort(-inside, kind="stable")
    joint = order[inside[order] > _NEGLIGIBLE_INSIDE][:_MOST_JOINT]
    allowed = np.ones(posterior.log_psi.shape[1:], dtype=bool)
    masses = []
    for n in joint:
        allowed[n] = wanted
        masses.append(posterior.log_mass(allowed))
        allowed[n] = ~wanted
    log_masses = np.array([*masses, posterior.log_mass(allowed)]).T
    lower = float(
        (inside if surely is None else surely)[joint] @ posterior.shares(*log_masses)[0][:-1]
    )

    singly = (inside * np.minimum(posterior.marginals()[1] @ wanted, 1.0))[order]
    upper = singly.sum()
    for count in range(1, len(joint) + 1):
        split = np.column_stack([log_norm(log_masses[:, :count]), log_norm(log_masses[:, count:])])
        upper = min(upper, posterior.shares(*split)[1][0] + singly[count:].sum())
    return Interval(min(lower, float(upper)), min(float(upper), 1.0))

"""The two forms that a prior takes over a given list of objects."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Mixture:
    """A weighted sum of independent priors. No weight or probability in it is above one."""

    log_weights: Floats
    """`[component]`"""
    log_classes: Floats
    """`[component, object, class]`"""

    def as_table(self) -> "FactorGraph":
        """The same prior as one table over all objects."""
        _, objects, classes = self.log_classes.shape
        table = self.log_weights
        for n in range(objects):
            table = table[..., None] + self.log_classes[:, n].reshape(-1, *[1] * n, classes)
        joint = Factor(tuple(range(objects)), np.logaddexp.reduce(table, axis=0))
        return FactorGraph(np.zeros((objects, classes)), (joint,))


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor of the prior that couples the classes of some objects."""

    objects: tuple[int, ...]
    log_table: Floats
    """One class axis for each of `objects`."""


@dataclass(frozen=True, eq=False)
class FactorGraph:
    """An unnormalised product of factors. No entry of any factor is above one."""

    log_classes: Floats
    """`[object, class]`"""
    factors: tuple[Factor, ...]


PriorForm = Mixture | FactorGraph

"""The fixed-lag window: iSAM2 over the newest keyframes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import gtsam
import numpy as np

from ...core.arrays import Floats
from ...core.deferred import Steps, finish
from .linear import LinearSystem
from .marginal import Marginal
from .marginal_prior import MarginalPrior
from .variables import Variables

# Metres or radians. After a longer step, iSAM2's result is not trusted and the window is restarted.
_LARGEST_STEP = 0.25
# The same in a large map, where the window often shifts harmlessly as a whole.
_LARGEST_STEP_IF_LARGE = 2.0
_MOST_ITERATIONS = 50


class WindowFactor(NamedTuple):
    """A factor of the window, with the noise that its samples are drawn from."""

    keyframe: int
    """-1 for a factor of the marginal prior."""
    factor: gtsam.NonlinearFactor
    noise: Floats
    """`[row, sample]`"""


def graph_of(factors: Iterable[gtsam.NonlinearFactor]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.add(factor)
    return graph


def optimise(
    graph: gtsam.NonlinearFactorGraph, start: gtsam.Values, is_large: bool = False
) -> Steps[gtsam.Values]:
    """Levenberg-Marquardt, which unlike iSAM2 survives a singular system and never goes uphill.

    A large map bends so easily that the usual damping would hold it back for many iterations.
    """
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setRelativeErrorTol(1e-3 if is_large else 1e-4)
    if is_large:
        parameters.setlambdaInitial(1e-9)
    parameters.setAbsoluteErrorTol(1e-3)
    optimiser = gtsam.LevenbergMarquardtOptimizer(graph, start, parameters)
    for _ in range(_MOST_ITERATIONS):
        if not 0 < (before := optimiser.error()) < math.inf:
            break
        yield graph.size()
        optimiser.iterate()
        if gtsam.checkConvergence(parameters, before, optimiser.error()):
            break
    return optimiser.values()


class Window:
    """The factors of the newest keyframes, solved incrementally.

    A variable of the marginal prior enters only when a factor needs it, conditioned on those that
    have already entered. So the cost of an update depends on the objects seen lately, and not on
    the size of the map.
    """

    def __init__(self, variables: Variables, marginal: Marginal, is_large: bool = False) -> None:
        self._is_large = is_large
        self._largest_step = _LARGEST_STEP_IF_LARGE if is_large else _LARGEST_STEP
        self._variables, self._marginal = variables, marginal
        self._prior = MarginalPrior(marginal, variables)
        self.entries: list[WindowFactor] = []
        self.from_prior: list[int] = []
        self.keys: set[int] = set()
        self.slots = np.zeros(0, dtype=np.intp)
        self._estimate = np.zeros(0)
        self._graph = gtsam.NonlinearFactorGraph()
        self._solved_entries, self._solved_keys = 0, set[int]()
        self._factorisation = "CHOLESKY"
        self._isam, self._values = _isam(self._factorisation), gtsam.Values()
        self._linearised: tuple[LinearSystem, Floats] | None = None

    def add(self, entry: WindowFactor) -> None:
        self.entries.append(entry)
        self._graph.add(entry.factor)
        self._linearised = None
        self.keys.update(entry.factor.keys())

    def solve(self, also: Iterable[int] = (), keep_estimates: bool = False) -> None:
        """Brings the estimate up to date, with the variables `also` in the window as well."""
        variables = self._variables
        joining = sorted((self.keys.union(also) - self._solved_keys) & self._marginal.keys)
        if joining and not keep_estimates:
            # A reinitialised object's new position is only a starting point for the full solve. The
            # prediction below must be conditioned on the window's own estimate.
            variables.vector[self.slots] = self._estimate
            slots = variables.slots(joining)
            given = variables.slots(self.from_prior)
            variables.vector[slots] = self._marginal.predict(slots, given, variables)
        if not joining and self._solved_entries == len(self.entries):
            return
        new = variables.values(self.keys.union(joining) - self._solved_keys)
        if joining:
            self._values.insert(new)
            self.add(
                WindowFactor(-1, *self._prior.conditional(joining, self.from_prior, self._values))
            )
            self.from_prior += joining
        factors = graph_of(entry.factor for entry in self.entries[self._solved_entries :])
        try:
            self._isam.update(factors, new)
            self._values = self._isam.calculateEstimate()
            trusted = np.abs(self._isam.getDelta().vector()).max() < self._largest_step
        except RuntimeError:
            # Far from the start, the window's place is known so much worse than its shape that
            # GTSAM's Cholesky takes the system for singular. QR is slower, but does not.
            trusted, self._factorisation = False, "QR"
        self._solved_entries, self._solved_keys = len(self.entries), set(self.keys)
        if not trusted:
            self._restart()
        self.slots = variables.absorb(self._values, sorted(self.keys))
        self._estimate, self._linearised = variables.vector[self.slots], None

    def linearise(self) -> tuple[LinearSystem, Floats]:
        """The system, and its projected noise."""
        if self._linearised is None or self._linearised[0].is_outdated(self._variables):
            system = LinearSystem.of(self._graph, self._variables, self._values)
            self._linearised = system, system.projected([entry.noise for entry in self.entries])
        return self._linearised[0], self._linearised[1].copy()

    def covariance(self, key: int) -> Floats:
        """Infinite while iSAM2 cannot tell."""
        try:
            return self._isam.marginalCovariance(key)
        except (RuntimeError, IndexError):
            return np.full((3, 3), np.inf)

    def _restart(self) -> None:
        """An iSAM2 that threw stays broken, so a new one starts from the batch optimum."""
        start = self._variables.values(self.keys)
        self._values = finish(optimise(self._graph, start, self._is_large))
        self._isam = _isam(self._factorisation)
        try:
            self._isam.update(self._graph, self._values)
        except RuntimeError:
            self._isam = _isam("QR")  # Its next update throws too, and the restart is tried again.


def _isam(factorisation: str) -> gtsam.ISAM2:
    parameters = gtsam.ISAM2Params()
    parameters.setRelinearizeThreshold(0.02)
    parameters.relinearizeSkip = 1
    parameters.setFactorization(factorisation)
    return gtsam.ISAM2(parameters)

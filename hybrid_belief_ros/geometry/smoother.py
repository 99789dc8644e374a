"""Fixed-lag smoothing that can be undone."""

from collections.abc import Collection
from itertools import chain

import gtsam
import numpy as np

from ..arrays import Floats, Indices
from .linear import LinearSystem
from .marginal import Marginal
from .variables import Variables
from .window import Entry, Window, graph_of, optimise

Deviations = tuple[Indices, Floats]
"""Some slots, and their joint samples less the mean, `[slot, sample]`."""


class Smoother:
    """Keyframes from `first_live` on are in the window. Earlier ones are folded into a Gaussian.

    Folding fixes their linearisation, so every factor is kept, and `refresh` solves them all again.
    """

    def __init__(self, samples: int, rng: np.random.Generator) -> None:
        self.variables = Variables()
        self.pose_keys: list[int] = []
        self.first_live = 0
        self._samples, self._rng = samples, rng
        self._factors: list[list[gtsam.NonlinearFactor]] = []
        self._object_keys: set[int] = set()
        self._required: dict[int, int] = {}  # The last keyframe that needs each key.
        self._past = Marginal.empty(samples)
        self._window = Window(self.variables, self._past)

    def add_keyframe(self, pose: Floats) -> int:
        self.pose_keys.append(self.variables.add(pose))
        self._factors.append([])
        return len(self.pose_keys) - 1

    def add_object(self, value: Floats) -> int:
        """The key of a new variable that is never marginalised."""
        self._object_keys.add(key := self.variables.add(value))
        return key

    def add_factor(self, keyframe: int, factor: gtsam.NonlinearFactor) -> None:
        """A factor on a folded keyframe waits for the next `refresh`."""
        self._factors[keyframe].append(factor)
        if keyframe >= self.first_live:
            noise = self._rng.standard_normal((factor.dim(), self._samples))
            self._window.add(Entry(keyframe, factor, noise))

    def require(self, keyframe: int, key: int) -> None:
        """Keeps a variable in the window, and so in the samples, for as long as that keyframe."""
        self._required[key] = keyframe

    def solve(self) -> None:
        self._window.solve(self._required)

    def live_keys(self) -> set[int]:
        return self._window.keys

    def live_slots(self) -> Indices:
        return self._window.slots

    def deviations(self) -> Deviations:
        """Of the variables in the window."""
        system, noise = self._window.linearise()
        return system.slots, system.deviations(noise)

    def newest_covariance(self) -> Floats:
        return self._window.covariance(self.pose_keys[-1])

    def marginal(self, poses: Collection[int]) -> Marginal:
        """The joint Gaussian of all objects and some poses of the window, given all factors."""
        system, noise = self._window.linearise()
        return self._merge(system, noise, poses)

    def estimate(self) -> Floats:
        """The vector of variables, with the objects outside the window brought up to date."""
        variables, recalled = self.variables, self._window.recalled
        vector, others = variables.vector.copy(), variables.slots(self._past.keys - set(recalled))
        vector[others] = self._past.predict(others, variables.slots(recalled), variables)
        return vector

    def batch(self) -> gtsam.Values:
        """The optimum of all factors. Changes nothing."""
        graph = graph_of(chain.from_iterable(self._factors))
        return optimise(graph, self.variables.values(graph.keyVector()))

    def fold(self, first_live: int) -> None:
        """Marginalises the keyframes before `first_live`."""
        self.variables.vector[:] = self.estimate()
        folded = [entry for entry in self._window.entries if entry.keyframe < first_live]
        system = LinearSystem(graph_of(entry.factor for entry in folded), self.variables)
        noise = system.transposed @ np.vstack([entry.noise for entry in folded])
        self.first_live = first_live
        self._required = {key: last for key, last in self._required.items() if last >= first_live}
        self._reopen(self._merge(system, noise, self._in_use()))

    def refresh(self) -> Deviations | None:
        """Solves and folds all factors anew. Returns the `deviations` of every variable."""
        values = self.batch()
        self.variables.absorb(values, sorted(values.keys()))
        if not self.first_live:
            self._reopen(self._past)
            return self.deviations() if self._samples else None
        folded = graph_of(chain.from_iterable(self._factors[: self.first_live]))
        system = LinearSystem(folded, self.variables)
        noise, slots = system.fresh_noise(self._samples, self._rng), system.slots
        kept = (self._object_keys | self._in_use()).intersection(system.keys)
        self._reopen(Marginal.of(system, noise.copy(), sorted(kept), self.variables))
        if not self._samples:
            return None

        live = self._live_entries()
        folded.push_back(graph_of(entry.factor for entry in live))
        system = LinearSystem(folded, self.variables)
        live_noise = np.vstack([e.noise for e in live])
        projected = system.transposed[:, -len(live_noise) :] @ live_noise
        projected[system.index(slots)] += noise
        return system.slots, system.deviations(projected)

    def _live_entries(self) -> list[Entry]:
        return [entry for entry in self._window.entries if entry.keyframe >= self.first_live]

    def _in_use(self) -> set[int]:
        return set(self._required).union(*(entry.factor.keys() for entry in self._live_entries()))

    def _merge(self, system: LinearSystem, noise: Floats, poses: Collection[int]) -> Marginal:
        """The past, updated by a system that includes its factors, over the objects and `poses`."""
        wanted = self._object_keys.union(poses)
        keys = [key for key in system.keys if key in wanted or key in self._past.keys]
        posterior = Marginal.of(system, noise, keys, self.variables)
        return self._past.updated(posterior, wanted, self.variables)

    def _reopen(self, past: Marginal) -> None:
        live = self._live_entries()
        self._past, self._window = past, Window(self.variables, past)
        for entry in live:
            self._window.add(entry)
        self._window.solve(self._required, keep_estimates=True)

"""Fixed-lag smoothing whose marginalisation can be redone."""

from collections.abc import Collection
from itertools import chain

import gtsam
import numpy as np

from ...core.arrays import Floats, Indices
from .linear import LinearSystem
from .marginal import Marginal
from .variables import Variables
from .window import Entry, Window, graph_of, optimise

Deviations = tuple[Indices, Floats]
"""Some slots, and their joint samples less the mean, `[slot, sample]`."""


class Smoother:
    """Keyframes from `window_start` on are in the window. Earlier ones are marginalised out.

    That fixes their linearisation, so every factor is kept, and `solve_all` can relinearise them.
    """

    def __init__(self, samples: int, rng: np.random.Generator) -> None:
        self.variables = Variables()
        self.pose_keys: list[int] = []
        self.window_start = 0
        self._samples, self._rng = samples, rng
        self._factors: list[list[gtsam.NonlinearFactor]] = []
        self._object_keys: set[int] = set()
        self._required: dict[int, int] = {}  # The last keyframe that needs each key.
        self.held: set[int] = set()
        """The keyframes whose poses stay in the marginal prior, as objects do."""
        self._removed: set[int] = set()  # Keys whose factors are still to be filtered out.
        self._window_is_stale = False
        self._marginal = Marginal.empty(samples)
        self._window = Window(self.variables, self._marginal)

    def add_keyframe(self, pose: Floats) -> int:
        self.pose_keys.append(self.variables.add(pose))
        self._factors.append([])
        return len(self.pose_keys) - 1

    def add_object(self, value: Floats) -> int:
        """The key of a new variable that is never marginalised."""
        self._object_keys.add(key := self.variables.add(value))
        return key

    def add_factor(self, keyframe: int, factor: gtsam.NonlinearFactor) -> None:
        """A factor on a marginalised keyframe waits for the next `solve_all`."""
        self._factors[keyframe].append(factor)
        if keyframe >= self.window_start:
            noise = self._rng.standard_normal((factor.dim(), self._samples))
            self._window.add(Entry(keyframe, factor, noise))

    def require(self, keyframe: int, key: int) -> None:
        """Keeps a variable in the window, and so in the samples, for as long as that keyframe."""
        self._required[key] = keyframe

    def remove(self, keys: Collection[int]) -> bool:
        """Takes variables out, with their factors. Returns whether some were already marginalised.

        Those go on acting through the marginal prior until the next `solve_all`.
        """
        self._removed.update(keys)
        self._object_keys.difference_update(keys)
        self._required = {key: last for key, last in self._required.items() if key not in keys}
        self._window_is_stale |= not self._window.keys.isdisjoint(keys)
        return not self._marginal.keys.isdisjoint(keys)

    def clear(self) -> None:
        """Drops every factor. New ones must be added, and `solve_all` called, before a `solve`."""
        self._factors, self._marginal = [[] for _ in self._factors], Marginal.empty(self._samples)
        self._window = Window(self.variables, self._marginal)

    def release(self, key: int) -> None:
        """Lets an object's variable be marginalised, like a pose. Its factors stay."""
        self._object_keys.discard(key)

    def poses(self, keyframes: list[int]) -> Floats:
        keys = np.array([self.pose_keys[k] for k in keyframes], dtype=np.intp)
        return self.variables.vector[keys[:, None] + np.arange(3)]

    def solve(self) -> None:
        if self._window_is_stale:
            self._reopen(self._marginal)
        self._window.solve(self._required)

    def knows(self, key: int) -> bool:
        """Whether the variable is in the window or in the marginal prior."""
        return key in self._window.keys or key in self._marginal.keys

    def window_keys(self) -> set[int]:
        return self._window.keys

    def window_slots(self) -> Indices:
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
        variables, from_prior = self.variables, self._window.from_prior
        vector, others = (
            variables.vector.copy(),
            variables.slots(self._marginal.keys - set(from_prior)),
        )
        vector[others] = self._marginal.predict(others, variables.slots(from_prior), variables)
        return vector

    def batch(self) -> gtsam.Values:
        """The optimum of all factors. The estimate stays as it is."""
        if self._window_is_stale:
            self.solve()
        if self._removed:
            self._factors = [list(filter(self._is_kept, each)) for each in self._factors]
            self._removed = set()
        graph = graph_of(chain.from_iterable(self._factors))
        return optimise(graph, self.variables.values(graph.keyVector()))

    def marginalise(self, window_start: int) -> None:
        """Marginalises the keyframes before `window_start`."""
        self.variables.vector[:] = self.estimate()
        old = [entry for entry in self._window.entries if entry.keyframe < window_start]
        system = LinearSystem(graph_of(entry.factor for entry in old), self.variables)
        noise = system.transposed @ np.vstack([entry.noise for entry in old])
        self.window_start = window_start
        self._required = {key: last for key, last in self._required.items() if last >= window_start}
        self._reopen(self._merge(system, noise, self._in_use()))

    def solve_all(self) -> Deviations | None:
        """Solves all factors, and marginalises anew. Returns every variable's `deviations`."""
        values = self.batch()
        self.variables.absorb(values, sorted(values.keys()))
        if not self.window_start:
            self._reopen(self._marginal)
            return self.deviations() if self._samples else None
        old = graph_of(chain.from_iterable(self._factors[: self.window_start]))
        system = LinearSystem(old, self.variables)
        noise, slots = system.fresh_noise(self._samples, self._rng), system.slots
        kept = (self._lasting() | self._in_use()).intersection(system.keys)
        self._reopen(Marginal.of(system, noise.copy(), sorted(kept), self.variables))
        if not self._samples:
            return None

        live = self._window_entries()
        old.push_back(graph_of(entry.factor for entry in live))
        system = LinearSystem(old, self.variables)
        live_noise = np.vstack([e.noise for e in live])
        projected = system.transposed[:, -len(live_noise) :] @ live_noise
        projected[system.index(slots)] += noise
        return system.slots, system.deviations(projected)

    def _is_kept(self, factor: gtsam.NonlinearFactor) -> bool:
        return self._removed.isdisjoint(factor.keys())

    def _window_entries(self) -> list[Entry]:
        return [entry for entry in self._window.entries if entry.keyframe >= self.window_start]

    def _lasting(self) -> set[int]:
        return self._object_keys.union(self.pose_keys[k] for k in self.held)

    def _in_use(self) -> set[int]:
        return set(self._required).union(*(entry.factor.keys() for entry in self._window_entries()))

    def _merge(self, system: LinearSystem, noise: Floats, poses: Collection[int]) -> Marginal:
        """The marginal prior on the objects and `poses`, updated by a system that includes it."""
        wanted = self._lasting().union(poses)
        keys = [key for key in system.keys if key in wanted or key in self._marginal.keys]
        posterior = Marginal.of(system, noise, keys, self.variables)
        return self._marginal.updated(posterior, wanted, self.variables)

    def _reopen(self, marginal: Marginal) -> None:
        live = self._window_entries()
        if self._window_is_stale:
            live, self._window_is_stale = (
                [each for each in live if self._is_kept(each.factor)],
                False,
            )
        self._marginal, self._window = marginal, Window(self.variables, marginal)
        for entry in live:
            self._window.add(entry)
        self._window.solve(self._required, keep_estimates=True)

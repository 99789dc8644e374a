"""Fixed-lag smoothing whose marginalisation can be redone."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import gtsam
import numpy as np

from ...core import se2
from ...core.arrays import Floats, Indices, Mask
from ...core.deferred import Steps, finish
from .dormant import DormantBatch, DormantVariables, PoseStep, with_anchor
from .history import FactorHistory, joined
from .linear import Factors, LinearSystem, gauss_newton
from .marginal import Marginal, VariableCopy
from .variables import Variables
from .window import Window, WindowFactor, graph_of, optimise

_YAW_KEYFRAMES = 8  # Keyframes for which `yaw_variance` is cached.
_CONVERGED_STEP = 0.2  # Metres. After a Gauss-Newton step this short, the next is far shorter.
_WAKING_INFLATION = 100.0  # The factor on a dormant point's variance, if the window needs it early.

Deviations = tuple[Indices, Floats]
"""Some slots, and their joint samples less the mean, `[slot, sample]`."""


class Solution(NamedTuple):
    """The outcome of solving the whole graph."""

    variables: Variables
    """The optimum of the factors that there were when the solve began."""
    deviations: Deviations | None
    """Joint samples of all those variables, or None if no samples are drawn."""


class Smoother:
    """A fixed-lag smoother that keeps its old factors, so that it can still close loops.

    Keyframes from `window_start` on are in the window. Earlier ones are marginalised out. That
    fixes their linearisation, so the factors are kept, and `solve_all` can relinearise them.

    The marginal prior is dense, so it is limited to the `most_points` nearest to the newest
    keyframe, which are *awake*. The other points are *dormant* until a full solve finds them near
    again.
    """

    def __init__(
        self, samples: int, rng: np.random.Generator, most_points: int, is_invariant: bool
    ) -> None:
        """`is_invariant` always carries the marginal prior's covariance along with the estimate.

        Otherwise that starts only once some points are dormant. Until then, full solves are cheap
        and frequent enough to do without it.
        """
        self._most_points, self._solved, self._is_invariant = most_points, -1, is_invariant
        self.dormant = DormantVariables()
        self.has_woken = False
        """Whether the window took in a dormant variable, whose old factors await a full solve."""
        self.dormant_gap = math.inf
        """The distance to the nearest dormant point, over that to the farthest awake one."""
        self.variables = Variables()
        self.pose_keys: list[int] = []
        self.window_start = self.factors_added = 0
        self.samples, self._rng, self.history = samples, rng, FactorHistory()
        self._awake: set[int] = set()  # The keys of the objects that are not dormant.
        self._required: dict[int, int] = {}  # The last keyframe that needs each key.
        self.held: set[int] = set()
        """The keyframes whose poses stay in the marginal prior, as objects do."""
        self._window_is_stale = False
        self._yaw_variance = (-_YAW_KEYFRAMES, 0.0)
        self._marginal = Marginal.empty(samples)
        self._window = Window(self.variables, self._marginal)

    def add_keyframe(self, pose: Floats) -> int:
        self.pose_keys.append(self.variables.add(pose))
        self.history.factors.append([])
        return len(self.pose_keys) - 1

    def add_object(self, value: Floats) -> int:
        """The key of a new variable that is never marginalised."""
        self._awake.add(key := self.variables.add(value))
        return key

    def add_factor(self, keyframe: int, factor: gtsam.NonlinearFactor) -> None:
        """A factor on a marginalised keyframe waits for the next `solve_all`."""
        self.history.factors[keyframe].append(factor)
        self.factors_added += 1
        if keyframe >= self.window_start:
            noise = self._rng.standard_normal((factor.dim(), self.samples))
            self._window.add(WindowFactor(keyframe, factor, noise))

    def require(self, keyframe: int, key: int) -> None:
        """Keeps a variable in the window, and so in the samples, for as long as that keyframe."""
        self._required[key] = keyframe

    def remove(self, keys: Collection[int]) -> bool:
        """Takes variables out, with their factors. Returns whether some were already marginalised.

        Those go on acting through the marginal prior until the next `solve_all`.
        """
        self.history.removed.update(keys)
        self._awake.difference_update(keys)
        was_dormant = [key for key in keys if self.dormant.discard(key)]
        for key in keys:
            self._required.pop(key, None)
        self._window_is_stale |= not self._window.keys.isdisjoint(keys)
        return bool(was_dormant) or not self._marginal.keys.isdisjoint(keys)

    def clear(self) -> None:
        """Drops every factor. New ones must be added, and `solve_all` called, before a `solve`."""
        self.history.factors = [[] for _ in self.pose_keys]
        self._marginal = Marginal.empty(self.samples)
        self._window = Window(self.variables, self._marginal)

    def stand_in(self, copies: Sequence[VariableCopy]) -> bool:
        """Lets each new variable borrow the marginal prior of an old one, until `solve_all`.

        Returns whether all the old ones were in the marginal prior.
        """
        if known := [each for each in copies if each.old in self._marginal.keys]:
            self._marginal = self._marginal.with_copies(known, self.variables)
            self._window_is_stale = True
        return len(known) == len(copies)

    def attach(self, key: int, keyframe: int, offset: Floats, covariance: Floats) -> bool:
        """Puts a new point in the marginal prior as seen from a held keyframe, until `solve_all`.

        Returns whether that keyframe was in the marginal prior. No `solve_all` may be under way,
        as its result would lack the point.
        """
        if (pose := self.pose_keys[keyframe]) not in self._marginal.keys:
            return False
        self._marginal = self._marginal.with_attached(key, pose, offset, covariance)
        self._window_is_stale = True
        return True

    def release(self, key: int) -> None:
        """Lets an object's variable be marginalised, like a pose. Its factors stay."""
        self._awake.discard(key)
        self.dormant.discard(key)

    def poses(self, keyframes: list[int]) -> Floats:
        keys = np.array([self.pose_keys[k] for k in keyframes], dtype=np.intp)
        return self.variables.vector[keys[:, None] + np.arange(3)]

    def solve(self) -> None:
        if self._window_is_stale or self._needed_dormant(self._window.keys):
            self._reopen(self._marginal)
        self._window.solve(self._required)

    def knows(self, key: int) -> bool:
        """Whether the variable is in the window or in the marginal prior."""
        return key in self._window.keys or key in self._marginal.keys

    def known(self) -> Mask:
        """By key, whether it `knows` the variable. The last entry is for the key -1."""
        result = np.zeros(len(self.variables.vector) + 1, dtype=bool)
        result[self._marginal.slots] = result[list(self._window.keys)] = True
        return result

    def step_to(self, pose: int) -> PoseStep:
        """The step from the last marginalised pose to a pose of the window."""
        return self.marginal([self._anchor, pose]).step(self._anchor, pose)

    def covariances(self, keys: Indices, pose: int) -> Floats:
        """The covariances of some points relative to a pose. A new point gets zero."""
        result, step = np.zeros((len(keys), 2, 2)), self.step_to(pose)
        is_dormant = self.dormant.holds(keys)
        result[is_dormant] = self.dormant.covariances(keys[is_dormant], step)
        if (is_local := np.isin(keys, self._marginal.slots)).any():
            local = DormantVariables(
                self._marginal.dormant_batch(keys[is_local].tolist(), self._anchor)
            )
            result[is_local] = local.covariances(keys[is_local], step)
        return result

    def window_keys(self) -> set[int]:
        return self._window.keys

    def window_slots(self) -> Indices:
        return self._window.slots

    def deviations(self) -> Deviations:
        """Joint samples of the variables in the window."""
        system, noise = self._window.linearise()
        return system.slots, system.deviations(noise)

    def yaw_variance(self) -> float:
        """The yaw variance of a recent keyframe.

        It is cached, because it changes slowly and costs a third of an update to compute.
        """
        size, variance = self._yaw_variance
        if abs(len(self.pose_keys) - size) >= _YAW_KEYFRAMES:
            variance = self._window.covariance(self.pose_keys[-1])[2, 2]
            self._yaw_variance = len(self.pose_keys), variance
        return variance

    def marginal(self, keys: Collection[int]) -> Marginal:
        """The joint Gaussian, given all factors, of those of these variables that it `knows`."""
        system, noise = self._window.linearise()
        return self._merge(system, noise, set(keys))

    def lasting(self) -> set[int]:
        """The variables that outlast the window: the awake objects, and the held poses."""
        return self._awake.union(self.pose_keys[k] for k in self.held)

    def estimate(self) -> Floats:
        """The vector of variables, with the objects outside the window brought up to date."""
        variables, from_prior = self.variables, self._window.from_prior
        vector = variables.vector.copy()
        given, slots = variables.slots(from_prior), self._marginal.slots
        others = np.delete(slots, self._marginal.index(given))
        vector[others] = self._marginal.predict(others, given, variables)
        return vector

    def optimum(self) -> Steps[Variables]:
        """The optimum of all the present factors. The running estimate is left as it is."""
        return (yield from self._optimum(closes_loop=False))[0]

    def marginalise(self, window_start: int) -> None:
        """Marginalises the keyframes before `window_start`."""
        variables = self.variables
        variables.vector[:] = self.estimate()
        old = [entry for entry in self._window.entries if entry.keyframe < window_start]
        graph = graph_of(entry.factor for entry in old)
        system = LinearSystem.of(graph, variables, variables.values(graph.keyVector()))
        noise = system.projected([entry.noise for entry in old])
        earlier = {self._anchor} if self.dormant else set()
        self.window_start = window_start
        anchor = self._anchor
        self._required = {key: last for key, last in self._required.items() if last >= window_start}
        centre = variables[self.pose_keys[-1]][:2]
        far, reach = self._farthest(self._awake, variables, centre)
        self.dormant_gap = self.dormant.distance(centre) / reach if reach else math.inf
        used = self._in_use() | {anchor}
        wanted = self.lasting() | used
        marginal = self._merge(system, noise, wanted | earlier)
        for each in earlier:
            self.dormant.advance(marginal.step(each, anchor))
        if sleeping := sorted((far - used) & marginal.keys):
            self.dormant.add(marginal.dormant_batch(sleeping, anchor))
            self._awake.difference_update(sleeping)
        self._reopen(marginal.only(wanted.difference(sleeping), variables))

    def solve_all(self, closes_loop: bool = False) -> Steps[Solution]:
        """Solves all factors, and marginalises anew. Between its steps, the window may grow."""
        if self._window_is_stale:
            self.solve()
        live = self._window_entries()
        newest, keys = self.pose_keys[-1], set(self.variables.sizes)
        factors, self._solved, self.dormant_gap = self.factors_added, -1, math.inf
        solved, old, whole = yield from self._optimum(closes_loop)
        if not self.window_start:
            self._adopt(solved, keys, newest, self._marginal)
            return Solution(solved, self.deviations() if self.samples else None)
        system = yield from LinearSystem.in_steps(old, solved)
        noise = yield from system.fresh_noise(self.samples, self._rng)
        slots, anchor = system.slots, self._anchor
        objects = self._awake.union(self.dormant.rows).intersection(system.keys)
        far = self._farthest(objects, solved, solved[newest][:2])[0] - self._in_use()
        kept = ((objects | self.lasting()) - far | self._in_use() | {anchor}) & set(system.keys)
        marginal = yield from Marginal.of(system, noise.copy(), sorted(kept), solved)
        del system  # Its factorisation is large.
        dormant, deviations = DormantVariables(), None
        if self.samples or far:
            if self.samples or whole is None:  # Samples need the window's rows last, and in order.
                window = graph_of(entry.factor for entry in live)
                whole = yield from LinearSystem.in_steps([*old, window], solved)
            if sleeping := sorted(far):
                # The window counts too, since a loop that has just closed is in it.
                groups = with_anchor(sleeping, anchor)
                joint = yield from whole.sampled_covariances(groups, self._rng)
                points = solved.vector[groups[:, :2]]
                dormant.add(DormantBatch.of(sleeping, points, solved[anchor], joint))
            if self.samples:
                projected = whole.projected([entry.noise for entry in live])
                projected[whole.index(slots)] += noise
                yield len(whole.slots) / 2
                deviations = whole.slots, whole.deviations(projected)
        yield 4 * len(self._window.entries)
        objects = self._awake.union(self.dormant.rows)
        for key in far - objects:  # These have been removed since the solve began.
            dormant.discard(key)
        self.dormant, self._awake, self._solved = dormant, objects - far, factors
        self.has_woken = False
        self._adopt(solved, keys, newest, marginal)
        return Solution(solved, deviations)

    def thin(self, kept: Mask) -> set[int]:
        """Drops marginalised keyframes, and renumbers the others. Returns the keys set free.

        The caller must then link each keyframe that has lost its parent to another.
        """
        if self._window_is_stale:
            self.solve()
        number = (np.cumsum(kept) - 1).tolist()
        gone, self.pose_keys = (list(compress(self.pose_keys, each)) for each in (~kept, kept))
        needed = self._awake.union(
            self.dormant.rows, self.pose_keys, self._marginal.keys, self._window.keys
        )
        freed = self.variables.sizes.keys() - self.history.thin(kept, gone, needed) - needed
        self.variables.free(freed)
        self.window_start, self.held = number[self.window_start], {number[k] for k in self.held}
        self._required = {key: number[last] for key, last in self._required.items()}
        self._window.entries = [
            each._replace(keyframe=number[each.keyframe]) if each.keyframe >= 0 else each
            for each in self._window.entries
        ]
        return freed

    @property
    def _anchor(self) -> int:
        """The last pose that was marginalised. It stays in the marginal prior."""
        return self.pose_keys[self.window_start - 1]

    def _optimum(
        self, closes_loop: bool
    ) -> Steps[tuple[Variables, list[Factors], LinearSystem | None]]:
        """The optimum, the marginalised keyframes' factors, and any linearisation of all factors.

        The factors are left out if a large map is unchanged since its last solve, and is not solved
        again.
        """
        if self._window_is_stale:
            self.solve()
        variables = self.variables.copy()
        if self.dormant and self._solved == self.factors_added and not self.history.removed:
            # Solved again, a large map would creep further, away from the published objects.
            return variables, [], None
        is_large = len(self._awake) + len(self.dormant) > self._most_points
        old, new = yield from self.history.parts(self.window_start)
        # A large map goes on deforming long after its error has all but settled, which is where
        # Levenberg-Marquardt stops. The marginal prior would then take the remaining step for the
        # awake objects alone, and tear them from the rest. So Gauss-Newton runs until the steps are
        # short.
        if is_large or closes_loop:
            converged = yield from gauss_newton(
                old + new, variables, _CONVERGED_STEP if is_large else math.inf
            )
            if is_large and converged:
                return variables, old, converged
        graph = joined(old + new)
        yield graph.size()
        keys = sorted(graph.keyVector())
        values = yield from optimise(graph, variables.values(keys), is_large)
        variables.absorb(values, keys)
        return variables, old, None

    def _adopt(self, solved: Variables, keys: set[int], newest: int, marginal: Marginal) -> None:
        """Takes over a full solve's result for the variables `keys`.

        Variables added since the solve began move rigidly with the pose that was then the `newest`.
        """
        variables = self.variables
        correction = se2.compose(solved[newest], se2.inverse(variables[newest]))
        for key in variables.sizes.keys() - keys:
            move = se2.compose if variables.sizes[key] == 3 else se2.transform
            variables[key][:] = move(correction, variables[key])
        slots = variables.slots(keys)
        variables.vector[slots] = solved.vector[slots]
        self._reopen(marginal)

    def _window_entries(self) -> list[WindowFactor]:
        return [entry for entry in self._window.entries if entry.keyframe >= self.window_start]

    def _farthest(
        self, keys: set[int], variables: Variables, centre: Floats
    ) -> tuple[set[int], float]:
        """The objects' keys that lie beyond the nearest `most_points`, and how far those reach."""
        every = np.fromiter(keys, np.intp)
        distances = np.hypot(*(variables.vector[np.add.outer(every, np.arange(2))] - centre).T)
        of_points = np.sort(distances[[variables.sizes[key] == 2 for key in keys]])
        reach = float(of_points[: self._most_points].max(initial=0.0))
        is_far = (distances > reach) & (len(of_points) > self._most_points)
        return set(every[is_far].tolist()), reach

    def _needed_dormant(self, keys: set[int]) -> list[int]:
        return sorted(self.dormant.rows.keys() & keys.union(self._required)) if self.dormant else []

    def _woken(self, marginal: Marginal, keys: list[int]) -> Marginal:
        """The marginal prior with these dormant variables put back.

        Their correlations with the awake variables are lost, so they get priors too wide to
        mislead.
        """
        variances = {}
        for key in keys:
            spread = _WAKING_INFLATION * np.trace(self.dormant.covariance(key))
            variances[key] = np.array([spread, spread, 1.0])[: self.variables.sizes[key]]
            self.dormant.discard(key)
        self._awake.update(keys)
        self.has_woken = True
        return marginal.with_unrelated(variances, self.variables)

    def _in_use(self) -> set[int]:
        return set(self._required).union(*(entry.factor.keys() for entry in self._window_entries()))

    def _merge(self, system: LinearSystem, noise: Floats, wanted: set[int]) -> Marginal:
        """The marginal prior on some variables, updated by a system that includes it."""
        keys = [key for key in system.keys if key in wanted or key in self._marginal.keys]
        posterior = finish(Marginal.of(system, noise, keys, self.variables))
        pivot, shared = None, posterior.keys & self._marginal.keys
        if shared and (self._is_invariant or self.dormant):
            # With several sensors the anchor may be a branch, which the system does not mention.
            pivot = next(filter(shared.__contains__, reversed(self.pose_keys)), None)
        return self._marginal.updated(posterior, wanted, self.variables, pivot)

    def _reopen(self, marginal: Marginal) -> None:
        """Starts a new window from this marginal prior and the window's factors, and solves it."""
        live = self._window_entries()
        if self._window_is_stale:
            live = [each for each in live if self.history.is_kept(each.factor)]
            self._window_is_stale = False
        if self.dormant and (keys := self._needed_dormant(self._in_use())):
            marginal = self._woken(marginal, keys)
        if not (self._is_invariant or self.dormant):
            marginal = replace(marginal, origin=self.variables.vector[marginal.slots])
        self._marginal, self._window = (
            marginal,
            Window(self.variables, marginal, bool(self.dormant)),
        )
        for entry in live:
            self._window.add(entry)
        self._window.solve(self._required, keep_estimates=True)

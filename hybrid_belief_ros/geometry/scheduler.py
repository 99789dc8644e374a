"""Schedules full solves, marginalisation and thinning, and spreads them over updates."""

import math
from typing import NamedTuple

from ..core.config import Config
from ..core.deferred import AT_ONCE, DeferredWork
from .landmarks import Landmarks
from .relinearisation import CHEAP_HISTORY, LARGE_SHIFT, RelinearisationPolicy
from .solver.smoother import Deviations, Smoother, Solution
from .solver.variables import Variables
from .thinning import ThinningPlan, first_on_spot

_FIRST_THINNING = 3072  # Keyframes before the graph is first thinned.
_GROWTH = 2.0  # The factor by which what was left must grow before the next thinning.
_GROWTH_IF_LOADED = 1.1  # The same for a map that was loaded.
# A full solve wakes the dormant objects once one is this near, as a fraction of the distance to the
# farthest awake one. The first value is for tracks, and the second for known ids: a track can wait
# for its object to wake, but a sighting with a known id cannot.
_WAKING_GAP = 0.25, 0.5
_MOSTLY_NEW = 0.9  # Thinning is skipped if this fraction of keyframes is on new ground.
# Marginalising costs much the same for many keyframes as for few. So a long run lets its window
# grow to this many lags, while that holds no more than `_MOST_FACTORS` factors.
_LONG_WINDOW = 5
_MOST_FACTORS = 600
# An update's work budget suits frames this many seconds apart. Slower frames may get up to
# `_MOST_EFFORT` times as much.
_BUDGET_PERIOD, _MOST_EFFORT = 0.1, 10.0


class Progress(NamedTuple):
    """What one update has done."""

    window: Deviations | None = None
    """Samples of the window, if they were drawn."""
    solution: Solution | None = None
    """The solution of the whole graph, if one has just been adopted."""
    was_spread: bool = False


class SolveScheduler:
    """Decides which deferred work each update does: a full solve, marginalising or thinning.

    During a full solve the window goes on taking frames, and nothing is marginalised.
    """

    def __init__(self, config: Config, smoother: Smoother, landmarks: Landmarks) -> None:
        self._config = config
        self._smoother = smoother
        self._landmarks = landmarks
        self.relinearisation = RelinearisationPolicy(config, smoother, landmarks)
        self.settled = 0
        """Keyframes before this one will not be sampled again until the whole graph is solved."""
        self._solving: DeferredWork[Solution] | None = None
        self.was_routine = True
        """Whether the estimate was good enough without the solve that was begun last."""
        self._thinning_solve: DeferredWork[Variables] | None = None
        self._horizon, self._thinned_size = 0, 0.0
        self._stamp, self._effort = math.inf, 1.0
        self.thinning_basis: tuple[Variables, int] | None = None
        """Once it is time to thin: the whole graph's optimum, and the keyframe before which to
        thin.
        """

    @property
    def is_solving(self) -> bool:
        return self._solving is not None

    def unsolved_error(self) -> float:
        """How far off the estimate may be, in metres, for want of a full solve.

        A short history is checked at every update, so it can be out of date only during a solve.
        """
        may_be_behind = self.is_solving or len(self._smoother.pose_keys) > CHEAP_HISTORY
        return self.relinearisation.unsolved_error() if may_be_behind else 0.0

    def note_frame(self, stamp: float) -> None:
        """Fits the effort on a large map's full solve to the time between frames.

        Data association waits for that solve. With the same effort for a slow sensor as for a fast
        one, the robot could drive right through a mapped place without recognising it.
        """
        periods, self._stamp = (stamp - self._stamp) / _BUDGET_PERIOD, stamp
        self._effort = min(max(periods, 1.0), _MOST_EFFORT) if self._smoother.dormant else 1.0

    def advance(self, must_solve: bool, at_once: bool, closes_loop: bool) -> Progress:
        """Does one update's share of the work. With `at_once`, a full solve is finished now."""
        smoother, lag = self._smoother, self._config.keyframe_lag
        size = len(smoother.pose_keys)
        # One solve after another would keep the window from ever being marginalised.
        may_solve = not self._solving and not self._is_full(size - lag)
        if smoother.has_woken and may_solve:
            must_solve = closes_loop = True
        # Dormant objects are woken before the robot reaches them, because data association cannot
        # match a sighting with a dormant object.
        is_returning = smoother.dormant_gap < _WAKING_GAP[self._config.association == "known"]
        if must_solve or (may_solve and (self.relinearisation.is_stale() or is_returning)):
            self._solving = DeferredWork(smoother.solve_all(closes_loop))
            self._thinning_solve = None
            self.thinning_basis = None
            self.was_routine = not must_solve and self.relinearisation.shift < LARGE_SHIFT
            self.relinearisation.note_solving()
            if must_solve and smoother.dormant and not at_once:
                return Progress()  # Data association has used up this update's budget.
        if (work := self._solving) is None:
            return self._slide(size) or self._prepare_thinning()
        if not work.advance(AT_ONCE if at_once else self._effort):
            return Progress()
        self._solving = None
        self.relinearisation.note_solved(work.result.variables)
        if work.shares > 1:
            return Progress(None, work.result, was_spread=True)
        if self._is_full(size):
            self.settled = size - lag
        return Progress(work.result.deviations, work.result)

    def thin(self, plan: ThinningPlan, freed: set[int]) -> None:
        self.settled = int(plan.numbers[self.settled])
        self.thinning_basis = None
        self._thinned_size = self._size()
        self.relinearisation.note_thinned(float(plan.kept.mean()), freed)

    def note_loaded(self, settled: int) -> None:
        """A loaded map is thinned only once it has grown, so that relocalising in it is quick."""
        self.settled = settled
        self._thinned_size = max(_GROWTH_IF_LOADED * self._size(), _FIRST_THINNING) / _GROWTH

    def _is_full(self, end: int) -> bool:
        """Whether a window that ends before the keyframe `end` is due to be marginalised."""
        smoother, lag = self._smoother, self._config.keyframe_lag
        if end - smoother.window_start < 2 * lag:
            return False
        if end <= CHEAP_HISTORY or end - smoother.window_start >= _LONG_WINDOW * lag:
            return True
        return sum(map(len, smoother.history.factors[smoother.window_start : end])) > _MOST_FACTORS

    def _slide(self, size: int) -> Progress | None:
        """Old keyframes are sampled in one update, and marginalised in the next."""
        smoother, lag = self._smoother, self._config.keyframe_lag
        if self.settled > smoother.window_start:
            objects = self._landmarks.owners.keys() & smoother.window_keys()
            self.relinearisation.note_marginalised(self.settled, objects)
            smoother.marginalise(self.settled)
            return Progress()
        if self._is_full(size):
            self.settled = size - lag
            return Progress(smoother.deviations() if smoother.samples else None)
        return None

    def _size(self) -> float:
        """The graph's size in keyframes, or its equivalent in variables if that is greater.

        With tracked objects, a parked robot adds variables far faster than keyframes.
        """
        return max(len(self._smoother.pose_keys), len(self._smoother.variables.sizes) / 4)

    def _is_all_new(self) -> bool:
        """Whether so few keyframes repeat a place that thinning is not worth a solve."""
        if self._size() > (count := len(self._smoother.pose_keys)):
            return False
        poses = self._smoother.poses(list(range(count)))
        return bool(first_on_spot(poses, self._config.keyframe_repeats).mean() > _MOSTLY_NEW)

    def _prepare_thinning(self) -> Progress:
        """When thinning is due, works toward the optimum that it will be planned from."""
        is_due = self._size() >= (_GROWTH * self._thinned_size or _FIRST_THINNING)
        if (
            is_due
            and self._config.keyframe_repeats
            and not (self._thinning_solve or self.thinning_basis)
        ):
            if self._is_all_new():
                self._thinned_size = self._size()
                return Progress()
            self._thinning_solve = DeferredWork(self._smoother.optimum())
            self._horizon = self._smoother.window_start
        if self._thinning_solve and self._thinning_solve.advance():
            self.thinning_basis = (self._thinning_solve.result, self._horizon)
            self._thinning_solve = None
        return Progress()

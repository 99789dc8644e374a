"""The work on the graph that is not done at every frame, and how it is spread over updates."""

from typing import NamedTuple

from ..core.chores import AT_ONCE, Chore
from ..core.config import Config
from .landmarks import Landmarks
from .relinearisation import CHEAP_HISTORY, LARGE_SHIFT, RelinearisationPolicy
from .solver.smoother import Deviations, Smoother, Solution
from .solver.variables import Variables
from .thinning import Thinning, first_on_spot

_FIRST_THINNING = 3072  # Keyframes.
_GROWTH = 2.0  # Of what was left, before the next.
_GROWTH_IF_LOADED = 1.1
# Of the reach of the awake objects: how near a dormant one may come, behind a tracker and under
# known ids. A track can wait for its object to wake, but a known id cannot.
_WAKING_GAP = 0.25, 0.5
_ALL_NEW = 0.9  # Of the keyframes.
# Marginalising costs much the same for many keyframes as for few. So a long run lets its window
# grow to this many lags, while that holds no more than this many factors.
_LONG_WINDOW, _MOST_FACTORS = 5, 600


class Progress(NamedTuple):
    """What one update has done."""

    window: Deviations | None = None
    """Samples of the window, if they were drawn."""
    solution: Solution | None = None
    """Of the whole graph, if one has just been adopted."""
    was_spread: bool = False


class SolveScheduler:
    """While the whole graph is being solved the window goes on, and nothing is marginalised."""

    def __init__(self, config: Config, smoother: Smoother, landmarks: Landmarks) -> None:
        self._config = config
        self._smoother = smoother
        self._landmarks = landmarks
        self.relinearisation = RelinearisationPolicy(config, smoother, landmarks)
        self.settled = 0
        """Keyframes before this one will not be drawn again until the whole graph is solved."""
        self._solving: Chore[Solution] | None = None
        self.was_routine = True
        """Whether the estimate was good enough without the solve that was begun last."""
        self._thinning_solve: Chore[Variables] | None = None
        self._horizon, self._thinned_size = 0, 0.0
        self.thinning_basis: tuple[Variables, int] | None = None
        """Once it is time to thin: the optimum, and the keyframe before which to do so."""

    @property
    def is_solving(self) -> bool:
        return self._solving is not None

    def unsolved_error(self) -> float:
        """A short history is looked at in every update, so it is behind only during a solve."""
        may_be_behind = self.is_solving or len(self._smoother.pose_keys) > CHEAP_HISTORY
        return self.relinearisation.unsolved_error() if may_be_behind else 0.0

    def advance(self, must_solve: bool, at_once: bool, closes_loop: bool) -> Progress:
        smoother, lag = self._smoother, self._config.keyframe_lag
        size = len(smoother.pose_keys)
        # One solve after another would keep the window from ever being marginalised.
        may_solve = not self._solving and not self._is_full(size - lag)
        if smoother.has_woken and may_solve:
            must_solve = closes_loop = True
        # Dormant objects are woken in good time, as no sighting can be matched with one alone.
        is_returning = smoother.dormant_gap < _WAKING_GAP[self._config.association == "known"]
        if must_solve or (may_solve and (self.relinearisation.is_stale() or is_returning)):
            self._solving = Chore(smoother.solve_all(closes_loop))
            self._thinning_solve = None
            self.thinning_basis = None
            self.was_routine = not must_solve and self.relinearisation.shift < LARGE_SHIFT
            self.relinearisation.note_solving()
            if must_solve and smoother.dormant and not at_once:
                return Progress()  # The review that asked for it has used up this update.
        if (chore := self._solving) is None:
            return self._slide(size) or self._prepare_thinning()
        if not chore.advance(AT_ONCE if at_once else 1.0):
            return Progress()
        self._solving = None
        self.relinearisation.note_solved(chore.result.variables)
        if chore.shares > 1:
            return Progress(None, chore.result, was_spread=True)
        if self._is_full(size):
            self.settled = size - lag
        return Progress(chore.result.deviations, chore.result)

    def thin(self, plan: Thinning, freed: set[int]) -> None:
        self.settled = int(plan.numbers[self.settled])
        self.thinning_basis = None
        self._thinned_size = self._size()
        self.relinearisation.note_thinned(float(plan.kept.mean()), freed)

    def note_loaded(self, settled: int) -> None:
        """A saved map is thinned only once it has grown, so that waking in it is quick."""
        self.settled = settled
        self._thinned_size = max(_GROWTH_IF_LOADED * self._size(), _FIRST_THINNING) / _GROWTH

    def _is_full(self, end: int) -> bool:
        """Whether the window is, if it ends before this keyframe."""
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
        """In keyframes. Behind a tracker, a parked robot adds variables far faster than those."""
        return max(len(self._smoother.pose_keys), len(self._smoother.variables.sizes) / 4)

    def _is_all_new(self) -> bool:
        """Whether so few keyframes repeat a place that thinning is not worth a solve."""
        if self._size() > (count := len(self._smoother.pose_keys)):
            return False
        poses = self._smoother.poses(list(range(count)))
        return bool(first_on_spot(poses, self._config.keyframe_repeats).mean() > _ALL_NEW)

    def _prepare_thinning(self) -> Progress:
        is_due = self._size() >= (_GROWTH * self._thinned_size or _FIRST_THINNING)
        if (
            is_due
            and self._config.keyframe_repeats
            and not (self._thinning_solve or self.thinning_basis)
        ):
            if self._is_all_new():
                self._thinned_size = self._size()
                return Progress()
            self._thinning_solve = Chore(self._smoother.optimum())
            self._horizon = self._smoother.window_start
        if self._thinning_solve and self._thinning_solve.advance():
            self.thinning_basis = (self._thinning_solve.result, self._horizon)
            self._thinning_solve = None
        return Progress()

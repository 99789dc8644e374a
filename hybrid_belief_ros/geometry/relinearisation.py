"""When the estimate has moved so far from its linearisation point that work must be redone."""

import math
from collections.abc import Iterable
from statistics import median

import numpy as np

from ..core.arrays import Floats, Rows
from ..core.config import Config
from .landmarks import Landmarks
from .solver.smoother import Smoother
from .solver.variables import Variables

LARGE_SHIFT = 0.15  # Radians by which viewpoints have turned. This calls for a full solve at once.
_SMALL_SHIFT = 0.03  # Radians. Less than this is ignored.
# The factor by which the keyframes must grow between full solves, after a small shift.
_GROWTH_AFTER_SMALL_SHIFT = 1.1
_GROWTH_IF_LARGE = 1.3  # The same in a map with dormant objects.
_GROWTH_WITHOUT_SHIFT = 3.0  # The same with no shift, in a short history.
CHEAP_HISTORY = 600  # Keyframes. A longer history is solved again only after a shift.
_CHECK_INTERVAL = 4  # Keyframes between checks of such a long history.
_BUDGET_PER_KEYFRAME = 20  # Each new keyframe pays for this many keyframes of a full solve.
_SOLVES_IN_A_ROW = 3  # How many full solves may be owed to that budget.
_NOTICEABLE = 0.02  # Metres or radians that a variable moves before its evidence is redone.
# The same in a large map, where each join of objects shifts the whole window by more.
_NOTICEABLE_IF_LARGE = 0.5


class RelinearisationPolicy:
    """Decides when to solve the whole graph again, and so relinearise the marginal prior.

    Full solves are rationed, so that the mean cost of a frame does not grow with the history. After
    a small shift, the graph is solved once it has grown by a fixed fraction. After a large one it
    is solved at once, within a budget that each new keyframe adds to.
    """

    def __init__(self, config: Config, smoother: Smoother, landmarks: Landmarks) -> None:
        self._lag = config.keyframe_lag
        self._smoother = smoother
        self._landmarks = landmarks
        self._noticed = Rows(1)  # Each slot's value when its movement was last reported.
        self._linearised_at: dict[int, Floats] = {}  # For the variables of the marginal prior.
        self._solved_size, self._solved_debt, self._checked = 0, 0.0, 0
        self.shift = 0.0
        """The angle in radians that `_shift` gave at the last check."""

    def note_marginalised(self, window_start: int, object_keys: Iterable[int]) -> None:
        smoother = self._smoother
        self._linearised_at.pop(smoother.pose_keys[smoother.window_start], None)
        for key in smoother.pose_keys[window_start], *object_keys:
            self._linearised_at.setdefault(key, smoother.variables[key].copy())

    def note_solving(self) -> None:
        size = len(self._smoother.pose_keys)
        self._solved_debt, self._solved_size = self._debt() + size, size
        self._landmarks.has_waiting_factors = False

    def note_solved(self, variables: Variables) -> None:
        self._linearised_at = {key: variables[key].copy() for key in self._linearised_at}

    def note_thinned(self, share: float, freed: set[int]) -> None:
        """`share` is the fraction of keyframes that are left, and `freed` has the dropped keys."""
        self._solved_size = round(share * self._solved_size)
        self._checked = 0
        self._linearised_at = {k: v for k, v in self._linearised_at.items() if k not in freed}

    def is_stale(self) -> bool:
        """Whether to solve the whole graph now, and so relinearise the marginal prior."""
        if not self._smoother.window_start:
            return False
        size = len(self._smoother.pose_keys)
        if size > CHEAP_HISTORY and size < self._checked + _CHECK_INTERVAL:
            return False
        self._checked = size
        self.shift = shift = max(self._shift(), _SMALL_SHIFT * self._landmarks.has_waiting_factors)
        growth = size / max(self._solved_size, 2 * self._lag)
        if shift < _SMALL_SHIFT:
            return growth >= _GROWTH_WITHOUT_SHIFT and size <= CHEAP_HISTORY
        enough = _GROWTH_IF_LARGE if self._smoother.dormant else _GROWTH_AFTER_SMALL_SHIFT
        return growth >= enough or (
            shift >= LARGE_SHIFT and self._debt() <= _SOLVES_IN_A_ROW * size
        )

    def unsolved_error(self) -> float:
        """How far off the estimate may be until the graph is solved again, in metres.

        The marginal prior is right to first order. The second-order error is a rotation times a
        displacement.
        """
        if (shift := self._shift()) < _SMALL_SHIFT:
            return 0.0
        variables = self._smoother.variables
        keys = self._smoother.window_keys()
        pairs = ((variables[k], then) for k, then in self._linearised_at.items() if k in keys)
        return min(shift, 1.0) * max(math.dist(now[:2], then[:2]) for now, then in pairs)

    def moved(self) -> set[int]:
        """The keys in the window that have moved noticeably since they were last returned."""
        variables = self._smoother.variables
        slots = self._smoother.window_slots()
        self._noticed.extend(variables.vector[len(self._noticed) :, None])
        least = _NOTICEABLE_IF_LARGE if self._smoother.dormant else _NOTICEABLE
        far = slots[np.abs(variables.minus(slots, self._noticed.array[slots, 0])) > least]
        moved = {variables.key_of(slot) for slot in far.tolist()}
        if moved:
            slots = variables.slots(moved)
            self._noticed.array[slots, 0] = variables.vector[slots]
        return moved

    def _shift(self) -> float:
        """The angle by which the marginal prior's variables have left its linearisation point.

        Objects that move together change no viewpoint, unless by turning about the origin. The
        median over objects is used, so that one new object that is still converging does not count.
        """
        smoother = self._smoother
        landmarks = self._landmarks
        turns = [0.0]
        moves = []
        origin = complex(*smoother.variables[smoother.pose_keys[0]][:2])
        for key in sorted(self._linearised_at.keys() & smoother.window_keys()):
            now = smoother.variables[key].tolist()
            then = self._linearised_at[key].tolist()
            if len(now) == 3:
                turns.append(abs(math.remainder(now[2] - then[2], math.tau)))
            elif key in landmarks.owners:
                near = max(landmarks.items[landmarks.owners[key]].distance, 1.0)
                far = max(abs(complex(*now) - origin), near)
                moves.append((complex(*now) - complex(*then), near, far))
        if moves:
            common = sum(move for move, _, _ in moves) / len(moves)
            turns.append(
                median(max(abs(m - common) / near, abs(m) / far) for m, near, far in moves)
            )
        return max(turns)

    def _debt(self) -> float:
        """The keyframes that full solves have covered, less the budget earned since."""
        earned = _BUDGET_PER_KEYFRAME * (len(self._smoother.pose_keys) - self._solved_size)
        return max(self._solved_debt - earned, 0.0)

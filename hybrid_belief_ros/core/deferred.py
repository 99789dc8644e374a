"""Long computations that are spread over several updates, so that no update is slow.

Each update's share is measured in counted work and not in elapsed time, so the same input always
gives the same answers.
"""

import math
from collections.abc import Generator
from typing import Generic, TypeVar

_Result = TypeVar("_Result")

Steps = Generator[float, None, _Result]
"""A computation written as a generator that yields the cost of each step before taking it. The unit
of cost is one factor in one iteration of a solver."""

_BUDGET = 8_000.0  # The cost allowed in one update: about 50 ms on a desktop.
AT_ONCE = math.inf
"""The `effort` at which a computation is finished within one update."""


class DeferredWork(Generic[_Result]):
    """Runs a generator of steps, within a budget for each update."""

    def __init__(self, steps: Steps[_Result]) -> None:
        self._steps, self._cost = steps, 0.0
        self.shares = 0
        """How many updates have worked on it."""
        self.result: _Result

    def advance(self, effort: float = 1.0) -> bool:
        """Does one update's share, which is at least a step. Returns whether it is finished.

        `effort` is a factor on the budget.
        """
        spent, self.shares = 0.0, self.shares + 1
        while not spent or spent + self._cost <= effort * _BUDGET:
            spent += self._cost
            try:
                self._cost = next(self._steps)
            except StopIteration as end:
                self.result = end.value
                return True
        return False


def finish(steps: Steps[_Result]) -> _Result:
    """Runs all the steps now, and returns their result."""
    (work := DeferredWork(steps)).advance(AT_ONCE)
    return work.result

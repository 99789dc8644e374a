"""Ctrl-C and SIGTERM wait for the update under way, which would leave the map half changed."""

import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_SIGNALS = signal.SIGINT, signal.SIGTERM
_Item = TypeVar("_Item")


class Interrupted(KeyboardInterrupt):
    """A signal that has waited until it could do no harm."""


class Signals:
    """The first is only noted. A second one interrupts at once."""

    def __init__(self) -> None:
        self._is_caught = False

    def catch(self, *_: object) -> None:
        if self._is_caught:
            raise KeyboardInterrupt
        self._is_caught = True

    def until_caught(self, items: Iterable[_Item]) -> Iterator[_Item]:
        for each in items:
            if self._is_caught:
                raise Interrupted
            yield each


@contextmanager
def held_signals() -> Iterator[Signals]:
    """One that comes after the last item lets the work finish."""
    signals = Signals()
    previous = {number: signal.signal(number, signals.catch) for number in _SIGNALS}
    try:
        yield signals
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

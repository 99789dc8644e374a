"""Signals wait for the update under way, which they would leave with the map half changed."""

import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_Item = TypeVar("_Item")


class Interrupted(KeyboardInterrupt):
    """A signal that has waited until it could do no harm."""


class Signals:
    """Holds back the first signal until a safe moment. A second one interrupts at once."""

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
    """Holds signals back within the block. One that comes after the last frame is ignored."""
    signals = Signals()
    is_detached = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # As under nohup.
    heeded = set(_SIGNALS) - {signal.SIGHUP} if is_detached else _SIGNALS
    previous = {number: signal.signal(number, signals.catch) for number in heeded}
    try:
        yield signals
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

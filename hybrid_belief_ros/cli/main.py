"""The entry point. It loads nothing until a signal would end it quietly."""

import os
import signal
import sys
from collections.abc import Sequence

_SIGNALS = signal.SIGINT, signal.SIGTERM
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    # Loading libraries leaves nothing to clean up, and they turn KeyboardInterrupt into errors.
    previous = {n: signal.signal(n, lambda *_: os._exit(_INTERRUPTED)) for n in _SIGNALS}
    try:
        from .commands import run

        for number in _SIGNALS:
            signal.signal(number, signal.default_int_handler)
        return run(arguments)
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


if __name__ == "__main__":
    sys.exit(main())

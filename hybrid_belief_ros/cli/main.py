"""Reads the command line, and turns a known error into one line."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from threadpoolctl import threadpool_limits

from ..core.compatibility import check_libraries
from ..core.errors import HybridBeliefError
from .common import warn

_COMMANDS = "configure", "replay", "simulate", "convert", "inspect", "fit", "prior", "reproduce"
_SIGNALS = signal.SIGINT, signal.SIGTERM
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hybrid-belief", description="Semantic SLAM that bounds the probability it prunes."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _COMMANDS:
        module = import_module(f".{name}", __package__)
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    # Loading libraries leaves nothing to clean up, and they turn KeyboardInterrupt into errors.
    previous = {n: signal.signal(n, lambda *_: os._exit(_INTERRUPTED)) for n in _SIGNALS}
    try:
        options = _parser().parse_args(arguments)
        for number in _SIGNALS:
            signal.signal(number, signal.default_int_handler)
        check_libraries()
        gc.freeze()  # Otherwise the collector walks through all the libraries, again and again.
        with threadpool_limits(1):  # The matrices are small, and more threads only contend.
            options.run(options)
    except (HybridBeliefError, OSError) as error:
        warn(str(error), "error")
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        gc.unfreeze()
        for number, handler in previous.items():
            signal.signal(number, handler)
    return 0


if __name__ == "__main__":
    sys.exit(main())

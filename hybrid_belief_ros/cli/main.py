"""Reads the command line, and turns a known error into one line."""

import argparse
import signal
import sys
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from ..core.compatibility import check_libraries
from ..core.errors import HybridBeliefError
from . import convert, fit, inspect, prior, replay, reproduce, simulate
from .common import warn

_COMMANDS = (replay, simulate, convert, inspect, fit, prior, reproduce)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="hybrid-belief", description="Semantic SLAM that bounds the probability it prunes."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    options = parser.parse_args(arguments)
    previous = {
        n: signal.signal(n, signal.default_int_handler) for n in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        check_libraries()
        with threadpool_limits(1):  # The matrices are small, and more threads only contend.
            options.run(options)
    except (HybridBeliefError, OSError) as error:
        warn(str(error), "error")
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return 0


if __name__ == "__main__":
    sys.exit(main())

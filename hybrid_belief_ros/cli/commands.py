"""Reads the command line, and turns a known error into one line."""

import argparse
import gc
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from ..core.compatibility import check_libraries
from ..core.errors import HybridBeliefError
from ..core.version import version
from . import configure, convert, fit, inspect, map, prior, replay, reproduce, simulate
from .common import warn

_COMMANDS = (configure, replay, map, simulate, convert, inspect, fit, prior, reproduce)
_ALLOCATIONS = 20_000  # Between collections. They find little, and are slow in a large map.


def run(arguments: Sequence[str] | None) -> int:
    parser = argparse.ArgumentParser(
        prog="hybrid-belief", description="Semantic SLAM that bounds the probability it prunes."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version()}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    options = parser.parse_args(arguments)
    usual = gc.get_threshold()
    try:
        check_libraries()
        gc.freeze()  # Otherwise the collector walks through all the libraries, again and again.
        gc.set_threshold(_ALLOCATIONS)
        with threadpool_limits(1):  # The matrices are small, and more threads only contend.
            options.run(options)
    except (HybridBeliefError, OSError) as error:
        warn(str(error), "error")
        return 1
    finally:
        gc.unfreeze()
        gc.set_threshold(*usual)
    return 0

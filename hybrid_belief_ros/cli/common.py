"""What the subcommands share."""

import errno
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from ..core.config import Config
from ..recordings.params import load_config
from ..report.terminal import printable

_Item = TypeVar("_Item")


def add_parameter_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--params", type=Path, metavar="FILE", help="a ROS parameter file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="one parameter, which wins over the file; the value is YAML",
    )
    parser.add_argument(
        "--namespace", help="whose sections of the file to read, if it is for several robots"
    )


def add_storage_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--storage",
        choices=["mcap", "sqlite3"],
        default="mcap",
        help="of a new bag; Humble plays only sqlite3 unless its MCAP plugin is installed",
    )


def config_of(options: Namespace) -> Config:
    return load_config(options.params, options.set, options.namespace)


def progress(items: Iterable[_Item], total: int, unit: str) -> Iterable[_Item]:
    """A bar that shows only on a terminal, and only once the work has taken a second."""
    return tqdm(items, total=total, unit=f" {unit}", delay=1.0, leave=False, disable=None)


def say(*lines: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        for line in lines:
            print(printable(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # The reader, such as `head`, has had enough, or the terminal has gone. The work goes on.
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn(message: str, level: str = "warning") -> None:
    print(printable(f"{level}: {message}"), file=sys.stderr)

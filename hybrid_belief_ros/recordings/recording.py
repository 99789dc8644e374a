"""A recorded run, whether a run folder or a bag."""

import math
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

from ..core.config import Config
from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..core.inputs import Frame, Message
from ..frontend.assembler import Assembler
from .bag import Bag
from .bag_files import SUFFIXES
from .run_folder import RunFolder

Recording = RunFolder | Bag


def open_recording(path: Path, config: Config, drops: Drops) -> Recording:
    if not path.exists():
        raise HybridBeliefError(f"{path}: no such file or folder")
    names = [path.name] if path.is_file() else [each.name for each in path.iterdir()]
    if path.is_dir() and {"odometry.csv", "bearings.csv", "classifications.csv"} & set(names):
        return RunFolder(path, config, drops)
    if any(name.endswith(SUFFIXES) or name == "metadata.yaml" for name in names):
        return Bag(path, config, drops)
    raise HybridBeliefError(f"{path}: neither a run folder with odometry.csv, nor a ROS 2 bag")


def assemble(messages: Iterable[tuple[float, Message]], assembler: Assembler) -> Iterator[Frame]:
    for arrived, message in messages:
        assembler.add(message, arrived)
        yield from assembler.poll(arrived)
    yield from assembler.poll(math.inf)


def read_frames(
    path: str | PathLike[str], config: Config | None = None, drops: Drops | None = None
) -> Iterator[Frame]:
    """Reads a recorded run, and returns an iterator over its frames for `Slam.update`.

    `path` is a ROS 2 bag, one of a bag's storage files, or a run folder of CSV files. ROS need not
    be installed. `config` chooses the topics and describes the sensors, and should be the one that
    `Slam` is given. If it is None, the default parameters are used. Messages that cannot be used
    are left out. To have them counted by cause, pass `Slam.drops` as `drops`.

    If the bag holds a detector's messages, `config.classes` must list their classes, or the frames
    will have no scores.

    Raises `HybridBeliefError` if the path does not exist or holds no usable recording.
    """
    config, drops = config or Config(), drops or Drops()
    messages = open_recording(Path(path), config, drops).messages()
    return assemble(messages, Assembler(config, drops, patient=True))

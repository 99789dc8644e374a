"""Turn a run folder into a bag, or a bag into a run folder."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..core.inputs import Bearings, Pose, Recorded, Unplaced
from ..files.staging import staged_folder
from ..recordings.bag_writer import open_bag, write_inputs
from ..recordings.recording import open_recording
from ..recordings.run_folder import RunFolder, write_run_folder
from .common import add_parameter_arguments, add_storage_argument, config_of, progress, say, warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a run folder, or a bag")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")
    add_storage_argument(parser)
    add_parameter_arguments(parser)


def run(options: Namespace) -> None:
    config, drops, mounts = config_of(options), Drops(), set[Pose]()
    recording = open_recording(options.input, config, drops)
    if options.out.is_dir() and any(options.out.iterdir()):
        raise HybridBeliefError(f"{options.out} is not empty")

    def messages() -> Iterator[Recorded]:
        for _, message in progress(recording.messages(), recording.count, "messages"):
            if isinstance(message, Bearings) and message.items:
                mounts.add(message.base_T_sensor or config.sensor_pose)
                if any(each.elevation is not None for each in message.items):
                    drops.warn("a run folder has no heights and no boxes")
            if not isinstance(message, Unplaced):
                yield message

    with staged_folder(options.out) as out:
        if isinstance(recording, RunFolder):
            written = (
                out / options.out.resolve().name
            )  # rosbags names the files after their folder.
            with open_bag(written, options.storage) as bag:
                write_inputs(bag, messages(), config)
            written = written.rename(out / ".bag")
            for file in list(written.iterdir()):
                file.rename(out / file.name)
            written.rmdir()
        else:
            write_run_folder(out, messages(), recording.settle_classes(config.classes))
            if len(mounts) > 1:
                raise HybridBeliefError(
                    f"{options.input}: a run folder cannot hold several sensors, or one that moves"
                )
    needed = [
        f"tf mounts the sensor; replay with --set 'sensor.pose={list(pose)}'"
        for pose in mounts
        if pose != config.sensor_pose
    ]
    for note in *drops.lines(), *needed:
        warn(note)
    say(f"wrote {options.out}")

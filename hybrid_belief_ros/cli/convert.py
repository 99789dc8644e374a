"""Turn a run folder into a bag, or a bag into a run folder."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..core.inputs import Bearings, Message
from ..files.staging import staged_folder
from ..recordings.bag_writer import open_bag, write_inputs
from ..recordings.recording import open_recording
from ..recordings.run_folder import RunFolder, write_run_folder
from .common import add_parameter_arguments, config_of, progress, say, warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a run folder, or a bag")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")
    parser.add_argument(
        "--storage",
        choices=["mcap", "sqlite3"],
        default="mcap",
        help="of a new bag; Humble plays only sqlite3 unless its MCAP plugin is installed",
    )
    add_parameter_arguments(parser)


def run(options: Namespace) -> None:
    config, drops, mounts = config_of(options), Drops(), set()
    recording = open_recording(options.input, config, drops)
    if options.out.is_dir() and any(options.out.iterdir()):
        raise HybridBeliefError(f"{options.out} is not empty")

    def noting_mount(message: Message) -> Message:
        if isinstance(message, Bearings) and any(message.base_T_sensor or ()):
            mounts.add(message.base_T_sensor)
        return message

    messages = (
        noting_mount(m) for _, m in progress(recording.messages(), recording.count, "messages")
    )
    with staged_folder(options.out) as out:
        if isinstance(recording, RunFolder):
            with open_bag(written := out / options.out.resolve().name, options.storage) as bag:
                write_inputs(bag, messages, config)
            for file in list((written := written.rename(out / ".bag")).iterdir()):
                file.rename(out / file.name)
            written.rmdir()
        else:
            write_run_folder(out, messages, config.classes)
            if len(mounts) > 1:
                raise HybridBeliefError(
                    f"{options.input}: the sensor moves on the robot, which a run folder cannot say"
                )
    needed = [
        f"tf mounts the sensor; replay with --set 'sensor.pose={list(pose or ())}'"
        for pose in mounts
    ]
    for note in *recording.warnings, *drops.lines(), *needed:
        warn(note)
    say(f"wrote {options.out}")

"""Say what an input holds, and what of it would be used."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..core.drops import Drops
from ..frontend.admission import admit, admit_any_id, with_used_ranges
from ..frontend.assembler import Assembler
from ..recordings.bag import Bag
from ..recordings.recording import assemble, open_recording
from .common import add_parameter_arguments, config_of, progress, say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a run folder, a bag, or a bag's storage file")
    add_parameter_arguments(parser)


def run(options: Namespace) -> None:
    config, drops = config_of(options), Drops()
    recording = open_recording(options.input, config, drops)
    say(*recording.describe())
    if isinstance(recording, Bag) and (lacking := recording.lacking()):
        say(*drops.lines(), f"cannot be replayed: no topic for {lacking}")
        return
    assembler = Assembler(config, drops, patient=True)
    objects = set[str]()
    classes = recording.settle_classes(config.classes)
    by_id = config.association == "known"
    named = "objects" if by_id else "ids"
    frames = bearings = ranges = outputs = 0
    for frame in assemble(progress(recording.messages(), recording.count, "messages"), assembler):
        frame = (
            admit(frame, objects, classes, drops) if by_id else admit_any_id(frame, classes, drops)
        )
        objects.update(each.object_id for each in frame.sightings)
        classes = classes or frame.named_classes()
        frames += bool(frame.sightings)
        bearings += len(frame.bearings)
        outputs += len(frame.classifications)
        ranged = with_used_ranges(frame, config).bearings if config.uses_any_range else ()
        ranges += sum(each.range is not None for each in ranged)
    say(
        f"would use {frames} frames of {len(objects - {''})} {named}: {bearings} bearings, "
        f"{ranges} of them with range, and {outputs} classifier outputs",
        f"classes: {', '.join(classes) or 'none'}",
        *assembler.warnings(),
        *drops.lines(),
    )

"""Run a bag or a run folder through the estimator at full speed."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..core.inputs import Frame
from ..files.staging import staged_folder
from ..frontend.assembler import Assembler
from ..recordings import results
from ..recordings.bag_writer import ResultsBag, open_bag
from ..recordings.checkpoint import Checkpoint
from ..recordings.params import write_params
from ..recordings.recording import assemble, open_recording
from ..recordings.truth import Truth
from ..report.history import History, Moment
from ..report.scoring import score
from ..report.terminal import belief_summary, health_summary, noise_figures, object_lines
from ..slam import Slam
from .common import add_parameter_arguments, config_of, progress, say, warn

_OPTIONAL = "report.html", "results_bag", "associations.csv"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a run folder, a bag, or a bag's storage file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    add_parameter_arguments(parser)
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    parser.add_argument("--bag", action="store_true", help="also write the results as an MCAP bag")
    parser.add_argument("--load", type=Path, metavar="MAP", help="start from a saved map")
    parser.add_argument(
        "--pose",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="where in that map the run starts",
    )
    parser.add_argument("--save", type=Path, metavar="MAP", help="save the map at the end")
    parser.add_argument(
        "--reset-at", type=float, metavar="STAMP", help="forget the map at this stamp"
    )


def _started(config: Config, options: Namespace) -> Slam:
    slam = Slam(config)
    if options.load:
        slam.load(options.load, options.pose)
    elif options.pose:
        raise HybridBeliefError("--pose is for use with --load")
    elif config.mode == "localization":
        raise HybridBeliefError("mode localization needs a map; give one with --load")
    return slam


def run(options: Namespace) -> None:
    config = config_of(options)
    slam = _started(config, options)
    recording = open_recording(options.input, config, drops := slam.drops)
    if (classes := recording.settle_classes(slam.classes)) != slam.classes:
        slam = _started(config := replace(config, classes=classes), options)
        slam.drops = drops
    assembler = Assembler(config, drops, patient=True)
    frames = assemble(progress(recording.messages(), recording.count, "messages"), assembler)
    frames = _maintained(slam, _read_ahead(frames), options.reset_at, options.save)
    history = None if options.no_report else History()

    with staged_folder(options.out, superseded=_OPTIONAL) as out:
        updates = _estimate(slam, frames, out, history, options.bag)
        for warning in assembler.warnings():
            drops.warn(warning)
        health, notes = slam.health(), drops.lines()
        tracks = slam.associations(everything=True)
        last = Moment(slam.belief(), slam.objects(), slam.trajectory(), tracks)
        if failure := _failure(last, slam.location().lost):
            raise HybridBeliefError("; ".join([f"{options.input}: {failure}", *notes]))
        results.write_health(out / "health.json", health)
        _write_map(out, last, replace(config, classes=slam.classes))

        truth = _truth(options.input, unscored := list[str]()).spelt_like(
            each.object_id for each in last.objects
        )
        errors = score(truth, last.path, last.objects, slam.classes)
        summary = errors.lines()
        if figures := noise_figures(slam.noise(), brief=True).items():
            summary.append("learned noise: " + "; ".join(f"{k} {v}" for k, v in figures))
        if history is not None:
            from ..report.page import write_report  # Importing plotly takes a while.

            history.finish(last)
            file, title = out / "report.html", options.input.resolve().name
            parameters = config.to_parameters()
            write_report(
                file,
                title,
                history,
                slam.classes,
                health,
                parameters,
                truth,
                errors,
                summary + unscored,
            )
        if options.save:
            slam.save(options.save)

    for note in *notes, *unscored:
        warn(note)
    say(f"{updates} updates, {len(last.objects)} objects")
    say(*object_lines(last.objects, slam.classes), belief_summary(last.belief))
    say(*summary, health_summary(health), f"results are in {options.out}")


def _failure(last: Moment, is_lost: bool) -> str:
    """Why the run has nothing to show, if that is so."""
    if is_lost and not len(last.path):
        return "no pose was found"
    if not (last.objects or last.associations.tracks):
        return "no usable sighting"
    return "" if len(last.path) else "no usable odometry"


def _write_map(out: Path, last: Moment, config: Config) -> None:
    results.write_trajectory(out / "trajectory.tum", last.path)
    results.write_objects(out / "objects.csv", last.objects, config.classes)
    if config.association != "known":
        results.write_associations(out / "associations.csv", last.associations.tracks)
    write_params(out / "params.yaml", config)


def _read_ahead(frames: Iterator[Frame]) -> Iterator[Frame]:
    """Taking turns less often keeps the reader and the estimator in the processor's cache."""
    while batch := list(islice(frames, 64)):
        yield from batch


def _maintained(
    slam: Slam, frames: Iterable[Frame], reset_at: float | None, save: Path | None
) -> Iterator[Frame]:
    checkpoint = save and Checkpoint(slam, save)
    for frame in frames:
        if reset_at is not None and frame.stamp >= reset_at:
            reset_at = None
            slam.reset()
        yield frame
        if checkpoint:
            checkpoint.tick(frame.stamp)


def _estimate(
    slam: Slam, frames: Iterable[Frame], out: Path, history: History | None, to_bag: bool
) -> int:
    updates = 0
    with ExitStack() as stack:
        lines = stack.enter_context((out / "beliefs.jsonl").open("wb"))
        bag = (
            ResultsBag(stack.enter_context(open_bag(out / "results_bag")), slam) if to_bag else None
        )
        for frame in frames:
            belief = slam.update(frame)
            if bag is not None:
                bag.add(frame, belief)
            if frame.sightings:
                updates += 1
                lines.write(results.belief_line(belief))
                if history is not None:
                    history.add_belief(belief)
                    history.offer_moment(lambda: _moment(slam))
        belief = slam.settle()
        if bag is not None and updates:
            bag.add_map(belief)
    return updates


def _moment(slam: Slam) -> Moment:
    return Moment(slam.belief(), slam.objects(), slam.trajectory(quick=True), slam.associations())


def _truth(folder: Path, notes: list[str]) -> Truth:
    """A damaged truth file costs the scores, and not the run."""
    try:
        return Truth.read(folder)
    except HybridBeliefError as error:
        notes.append(f"not scored: {error}")
        return Truth.empty()

"""Run a bag or a run folder through the estimator at full speed."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..core.inputs import Frame
from ..core.outputs import Belief
from ..core.spelling import united
from ..files.staging import staged_folder
from ..frontend.assembler import Assembler
from ..health.monitor import INCOMPLETE
from ..maps.map_file import read_map
from ..maps.queries import named_beliefs
from ..recordings import results
from ..recordings.bag_writer import ResultsBag, open_bag
from ..recordings.checkpoint import Checkpoint
from ..recordings.params import write_params
from ..recordings.recording import Recording, assemble, open_recording
from ..recordings.truth import Truth
from ..report.history import History, Moment
from ..report.journey import Log
from ..report.scoring import score
from ..report.terminal import (
    belief_summary,
    change_lines,
    health_summary,
    noise_figures,
    object_lines,
)
from ..slam import Slam
from .common import add_parameter_arguments, add_storage_argument, config_of, progress, say, warn
from .signals import Interrupted, held_signals

_OPTIONAL = "report.html", "results_bag", "associations.csv", "changes.csv", "partial"
_MOST_CHANGES = 20  # That are printed.


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a run folder, a bag, or a bag's storage file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    add_parameter_arguments(parser)
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")
    parser.add_argument("--bag", action="store_true", help="also write the results as a bag")
    add_storage_argument(parser)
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


def _started(config: Config, options: Namespace) -> tuple[Slam, Recording]:
    """The estimator has the recording's classes, unless they are given, and a loaded map's."""
    if options.pose and not options.load:
        raise HybridBeliefError("--pose is for use with --load")
    if config.mode == "localization" and not options.load:
        raise HybridBeliefError("mode localization needs a map; give one with --load")
    slam = Slam(config)
    saved = read_map(options.load).classes if options.load else ()
    recording = open_recording(options.input, config, drops := slam.drops)
    if (classes := recording.settle_classes(slam.classes)) != slam.classes:
        slam = Slam(replace(config, classes=united(saved, classes)))
        slam.drops = drops
    if options.load:
        slam.load(options.load, options.pose)
    return slam, recording


def run(options: Namespace) -> None:
    slam, recording = _started(config_of(options), options)
    assembler = Assembler(slam.config, slam.drops, patient=True)
    frames = assemble(progress(recording.messages(), recording.count, "messages"), assembler)
    checkpoint = options.save and Checkpoint(slam, options.save)
    history = None if options.no_report else History(Log(slam.config.association == "known"))
    if history and options.load:
        history.notes.append(f"It began in the saved map {options.load.name}.")
    frames = _maintained(slam, _read_ahead(frames), options.reset_at, checkpoint, history)

    with held_signals() as signals, staged_folder(options.out, superseded=_OPTIONAL) as out:
        try:
            storage = options.storage if options.bag else ""
            updates = _estimate(slam, signals.until_caught(frames), out, history, storage)
        except (Exception, KeyboardInterrupt) as error:
            is_between_updates = isinstance(error, Interrupted)
            _salvage(slam, checkpoint, out, options.out, is_between_updates)
            raise
        for warning in assembler.warnings():
            slam.drops.warn(warning)
        health, notes, last = slam.health(), slam.drops.lines(), _last_moment(slam)
        if failure := _failure(last, slam.location().lost):
            raise HybridBeliefError("; ".join([f"{options.input}: {failure}", *notes]))
        unsaved = _saved(slam, options.save)
        results.write_health(out / "health.json", health)
        _write_map(out, last, slam)
        if changes := slam.changes():
            results.write_changes(out / "changes.csv", changes)
        summary = _scored(options.input, slam, last, health, history, out, notes)

    for note in notes:
        warn(note)
    say(f"{updates} updates, {len(last.objects)} objects")
    say(*object_lines(last.objects, slam.classes), belief_summary(last.belief))
    if len(changes) > _MOST_CHANGES:
        say(f"{len(changes)} objects have appeared, gone or moved; see changes.csv")
    else:
        say(*change_lines(changes))
    say(*summary, health_summary(health), f"results are in {options.out}")
    if unsaved:
        raise unsaved


def _saved(slam: Slam, path: Path | None) -> HybridBeliefError | None:
    """Saves the map. An error is returned and not raised, so the results still get written."""
    try:
        if path:
            slam.save(path)
    except HybridBeliefError as error:
        return error
    return None


def _scored(
    source: Path,
    slam: Slam,
    last: Moment,
    health: dict[str, Any],
    history: History | None,
    out: Path,
    notes: list[str],
) -> list[str]:
    """Writes the report, and returns its summary. What could not be scored goes to the `notes`."""
    truth = _truth(source, unscored := list[str]()).spelt_like(o.object_id for o in last.objects)
    errors = score(truth, last.path, last.objects, slam.classes)
    summary = errors.lines()
    notes += unscored
    if history is not None:
        from ..report.page import Run, write_report  # Importing plotly takes a while.

        history.finish(last)
        history.notes += change_lines(slam.changes())[:_MOST_CHANGES]
        folder, title = source.resolve().parent.name, source.resolve().name
        title = f"{folder}/{title}" if title in ("bag", "run") else title
        about = slam.classes, health, slam.config.to_parameters(), truth, errors
        learned = noise_figures(slam.noise()) if slam.config.mode == "mapping" else {}
        write_report(out / "report.html", Run(title, history, *about, summary + unscored, learned))
    if figures := noise_figures(slam.noise(), brief=True).items():
        summary.append("learned noise: " + "; ".join(f"{k} {v}" for k, v in figures))
    return summary


def _salvage(
    slam: Slam, checkpoint: Checkpoint | None, staged: Path, out: Path, is_sound: bool
) -> None:
    """Writes what a run has that ends early. Its own faults must not hide why the run ended."""
    try:
        if checkpoint and checkpoint.write(after_failure=not is_sound):
            say(f"the map so far is in {checkpoint.path}")
            if checkpoint.backup:
                say(f"the map that was there is kept as {checkpoint.backup}")
    except HybridBeliefError as error:
        warn(str(error))
    with suppress(Exception):
        if (last := _last_moment(slam)).objects:
            slam.drops.stand(INCOMPLETE, f"the run ended early, at {last.belief.stamp:.3f}")
            out = out / "partial" if (out / "objects.csv").exists() else out
            with staged_folder(out) as folder:
                _write_map(folder, last, slam)
                results.write_health(folder / "health.json", slam.health())
                (staged / "beliefs.jsonl").replace(folder / "beliefs.jsonl")
            say(f"the results so far are in {out}")


def _last_moment(slam: Slam) -> Moment:
    tracks = slam.associations(everything=True)
    return Moment(slam.belief(), slam.objects(), slam.trajectory(), tracks, slam.location().lost)


def _failure(last: Moment, is_lost: bool) -> str:
    """Why the run has nothing to show, if that is so."""
    if is_lost and not len(last.path):
        return "no pose was found"
    if not (last.objects or last.associations.tracks):
        return "no usable sighting"
    return "" if len(last.path) else "no usable odometry"


def _write_map(out: Path, last: Moment, slam: Slam) -> None:
    config = replace(slam.config, classes=slam.classes)
    results.write_trajectory(out / "trajectory.tum", last.path)
    results.write_objects(out / "objects.csv", last.objects, config.classes)
    if config.association != "known":
        results.write_associations(out / "associations.csv", last.associations.tracks)
    write_params(out / "params.yaml", config)


def _read_ahead(frames: Iterator[Frame]) -> Iterator[Frame]:
    """Reads frames in batches, so the reader and the estimator each stay in the CPU's cache."""
    while True:
        batch: list[Frame] = []
        try:
            batch.extend(islice(frames, 64))
        except Exception:
            yield from batch  # What was read before the fault is still good.
            raise
        if not batch:
            return
        yield from batch


def _maintained(
    slam: Slam,
    frames: Iterable[Frame],
    reset_at: float | None,
    checkpoint: Checkpoint | None,
    history: History | None,
) -> Iterator[Frame]:
    for frame in frames:
        if reset_at is not None and frame.stamp >= reset_at:
            reset_at = None
            slam.reset()
            if history:
                history.start_afresh("The map was reset. This report starts there.")
        if history and frame.restart:
            history.start_afresh("Time jumped back. This report starts at the last such jump.")
        yield frame
        if checkpoint:
            checkpoint.tick(frame.stamp)
    if reset_at is not None:
        warn(f"the map was not reset, as the input ends before the stamp {reset_at}")


def _estimate(
    slam: Slam, frames: Iterable[Frame], out: Path, history: History | None, storage: str
) -> int:
    """Runs the estimator, and returns the number of updates. A `storage` asks for a bag too."""
    updates = 0
    with ExitStack() as stack:
        lines = stack.enter_context((out / "beliefs.jsonl").open("wb"))
        bag = None
        if storage:
            bag = ResultsBag(stack.enter_context(open_bag(out / "results_bag", storage)), slam)
        for frame in frames:
            belief = slam.update(frame)
            if bag is not None:
                bag.add(frame, belief)
            if frame.sightings:
                updates += 1
                lines.write(results.belief_line(belief))
            if history is not None:
                _remember(history, slam, frame, belief)
        belief = slam.settle()
        if bag is not None and updates:
            bag.add_map(belief)
    return updates


def _remember(history: History, slam: Slam, frame: Frame, belief: Belief) -> None:
    def moment() -> Moment:
        path, is_lost = slam.trajectory(quick=True), slam.location().lost
        return Moment(belief, slam.objects(), path, slam.associations(), is_lost)

    def in_view() -> set[str]:
        if slam.config.association == "known":
            return {each.object_id for each in frame.sightings}
        tracks = (o for o in slam.associations().tracks if o.end > frame.stamp - 1 and o.candidates)
        return {each.candidates[0].object_id for each in tracks}

    history.log.add(frame)
    if frame.sightings:
        history.add_belief(belief)
        history.offer_moment(moment)
        history.offer_objects(belief.stamp, in_view, partial(named_beliefs, slam._map))


def _truth(folder: Path, notes: list[str]) -> Truth:
    """Reads the truth. If it is damaged, the run goes unscored and gets a note."""
    try:
        return Truth.read(folder)
    except HybridBeliefError as error:
        notes.append(f"not scored: {error}")
        return Truth.empty()

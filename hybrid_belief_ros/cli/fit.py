"""Fit a viewpoint-dependent model of a classifier to labelled sightings."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from ..core.drops import Drops
from ..recordings.calibration import read_calibration
from ..report.scoring import SURE, ClassScore
from ..semantics.confidence import Confidence
from ..semantics.fitted_model import Blend
from ..semantics.fitting import fit
from ..semantics.model_file import write_model
from .common import add_parameter_arguments, config_of, progress, say, warn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, nargs="+", help="calibration files, or runs with a truth_objects.csv"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL.yaml", help="the model")
    add_parameter_arguments(parser)


def run(options: Namespace) -> None:
    config, drops = config_of(options), Drops()
    data = read_calibration(progress(options.input, len(options.input), "inputs"), config, drops)
    result = fit(data, config.seed)
    write_model(options.out, result.model)
    unseen = [name for c, name in enumerate(data.classes) if c not in data.label]
    for note in drops.lines():
        warn(note)
    if unseen:
        warn(f"no object of these classes: {', '.join(unseen)}")
    say(
        f"{len(data.label)} sightings of {len(np.unique(data.instance))} objects. "
        f"Cross-validated by object, over {len(result.labels)} simulated passes:",
        f"  {'':<10} log loss  right  over {SURE}  of those, wrong",
    )
    for name, probabilities in result.held_out.items():
        score = ClassScore.of(probabilities, result.labels.tolist())
        say(
            f"  {name:<10} {score.log_loss:8.3f}  {score.right:5}  "
            f"{score.sure:9}  {score.sure_and_wrong:15}"
        )
    if result.model.blend == Blend():
        say("Fitting the classes shows no clear gain, so the model takes them as `scores` does.")
    if result.existence:
        losses = ", ".join(f"{name} {loss:.3f}" for name, loss in result.existence.items())
        say(f"Log loss on whether a detection is real: {losses}")
        if result.model.confidence == Confidence():
            say("Fitting the confidence shows no clear gain, so the model keeps the default.")
    say(f"wrote {options.out}; use it as semantic.model")

"""Fit a viewpoint-dependent model of a classifier to labelled sightings."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..recordings.calibration import read_calibration
from ..report.scoring import SURE, ClassScore
from ..semantics.confidence import Confidence
from ..semantics.fitted_model import FittedModel
from ..semantics.fitting import fit
from ..semantics.model_file import write_model
from .common import add_parameter_arguments, config_of, progress, say, warn

_PICTURE_FORMATS = ".png", ".svg", ".pdf"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, nargs="+", help="calibration files, or runs with a truth_objects.csv"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL.yaml", help="the model")
    parser.add_argument(
        "--picture", type=Path, metavar="FILE.png", help="draw the scores by side and distance"
    )
    add_parameter_arguments(parser)


def run(options: Namespace) -> None:
    config, drops = config_of(options), Drops()
    if options.picture and options.picture.suffix.lower() not in _PICTURE_FORMATS:
        raise HybridBeliefError(
            f"--picture {options.picture} must end in one of {', '.join(_PICTURE_FORMATS)}"
        )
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
    say(_trust_line(result.model))
    if result.existence:
        losses = ", ".join(f"{name} {loss:.3f}" for name, loss in result.existence.items())
        say(f"Log loss on whether a detection is real: {losses}")
        if result.model.confidence == Confidence():
            say("Fitting the confidence shows no clear gain, so the model keeps the default.")
    say(f"wrote {options.out}; use it as semantic.model")
    if options.picture:
        from ..report.model_picture import save_model_picture  # Importing matplotlib takes a while.

        for note in save_model_picture(options.picture, result.model, np.unique(data.label)):
            warn(note)
        say(f"drew what was learned in {options.picture}")


def _trust_line(model: FittedModel) -> str:
    if not model.trust.any():
        return "Fitting the classes shows no clear gain, so the model takes them as `scores` does."
    pairs = zip(model.trust, model.distances, strict=True)
    shares = " and ".join(f"{trust:.0%} at {distance:.3g} m" for trust, distance in pairs)
    return f"By that evidence, the fit's share of each answer is {shares}. `scores` has the rest."

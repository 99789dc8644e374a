"""The figures of docs/accuracy.md. Those on real data need the folder in HYBRID_BELIEF_DATA."""

import itertools
import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hybrid_belief_ros import Slam, read_frames
from hybrid_belief_ros.belief.baselines import brute_force
from hybrid_belief_ros.belief.forms import Factor, FactorGraph
from hybrid_belief_ros.belief.graph_sums import TABLE_BUDGET
from hybrid_belief_ros.belief.posterior import Posterior
from hybrid_belief_ros.belief.search import best_hypotheses
from hybrid_belief_ros.cli.main import main as command
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import ClassScore, score
from hybrid_belief_ros.sim import scenarios

from .measure import heading, quietly, row, update_times


def loopy_priors() -> None:
    """9 objects of 4 classes. Half of all pairs are linked, with log weights from N(0, 1)."""
    ratios = defaultdict(list)
    for rng in map(np.random.default_rng, range(40)):
        pairs = [pair for pair in itertools.combinations(range(9), 2) if rng.random() < 0.5]
        tables = rng.normal(size=(len(pairs), 4, 4))
        prior = FactorGraph(
            np.zeros((9, 4)),
            tuple(Factor(p, t - t.max()) for p, t in zip(pairs, tables, strict=True)),
        )
        log_psi = rng.normal(0, 3, (1, 9, 4))
        best = best_hypotheses(Posterior(prior, log_psi), 8)
        truth = 1 - brute_force(prior, log_psi)[tuple(best.T)].sum()
        for name, exponent, budget in (
            ("default", None, TABLE_BUDGET),
            ("tables of 3 objects", None, 64),
            ("tables of 2 objects", None, 1),
            ("Hölder, q = 2", 2.0, TABLE_BUDGET),
        ):
            scores = Posterior(prior, log_psi, None, exponent, budget).score(best)
            ratios[name].append((scores.pruned_lower / truth, scores.pruned_upper / truth))
    heading("Bound on the pruned mass", "Median lower / truth", "Median upper / truth")
    for name, each in ratios.items():
        row(name, *np.median(each, axis=0))


def real_runs(data: Path, model: Path) -> None:
    config = load_config(Path(__file__).parents[1] / "config" / "mrclam.yaml")
    errors = defaultdict(list)
    stated = defaultdict(list)
    labels = []
    for run in sorted((data / "runs").iterdir()):
        frames = list(read_frames(run, config))
        truth = Truth.read(run)
        sightings = defaultdict(list)
        for name, changes in (
            ("scores", {}),
            ("fitted", {"semantic_model": str(model), "range_use": True}),
            ("bearing only", {"range_use": False}),
        ):
            update_times((slam := Slam(replace(config, **changes))).update, frames)
            errors[name].append(score(truth, slam.trajectory(), [], ()).path_rmse)
            stated[name] += [each.probabilities for each in slam.objects()]
        for each in itertools.chain.from_iterable(frame.classifications for frame in frames):
            sightings[each.object_id].append([each.scores[name] for name in slam.classes])
        stated["averaging"] += [
            np.mean(sightings[each.object_id], axis=0) for each in slam.objects()
        ]
        labels += [slam.classes.index(truth.classes[each.object_id]) for each in slam.objects()]
    heading("Path error (m)", "Each run", "Mean")
    for label, name in ("with range", "scores"), ("bearing only", "bearing only"):
        row(label, ", ".join(f"{e:.2f}" for e in errors[name]), float(np.mean(errors[name])))
    heading("Fusion", "Log loss", "Right", "Over 0.99", "Of those, wrong")
    for name in "averaging", "scores", "fitted":
        found = ClassScore.of(np.array(stated[name]), labels)
        row(
            name,
            found.log_loss,
            f"{found.right} of {found.objects}",
            found.sure,
            found.sure_and_wrong,
        )


def coco_prior(data: Path, prior: Path) -> None:
    """50 objects of 80 classes, seen by a noisy classifier over one lap."""
    classes = tuple((data / "coco_cooccurrence.csv").read_text().splitlines()[0].split(",")[1:])
    heading(
        "Neighbours within",
        "Links",
        "Exact",
        "Pruned mass",
        "Widest marginal: median",
        "Worst",
        "p50 (ms)",
    )
    for radius, scope in (1.5, 0.0), (3.0, 0.0), (3.0, 4.0):
        quietly("prior", data / "coco_cooccurrence.csv", "--out", prior, "--radius", radius)
        world = scenarios.loop(steps=260)
        names = dict(zip(world.config.classes, classes, strict=True))
        config = replace(
            world.config,
            classes=classes,
            prior=str(prior),
            semantic_model="scores",
            hypotheses_max=8,
            hypotheses_scope=scope,
        )
        truth = replace(world.truth, classes={k: names[c] for k, c in world.truth.classes.items()})
        world = replace(
            world,
            config=config,
            truth=truth,
            classifier=lambda c, _, rng: rng.dirichlet(0.02 + 6 * np.eye(80)[c]),
        )
        times = update_times((slam := Slam(config)).update, world.frames())
        belief = slam.belief()
        widths = [(o.probability_upper - o.probability_lower).max() for o in slam.objects()]
        links = len(slam._map.hypotheses.posterior.prior.factors)
        pruned = f"{belief.pruned_mass_lower:.3f} to {belief.pruned_mass_upper:.3f}"
        row(
            f"{radius} m" + f", scope {scope} m" * bool(scope),
            links,
            belief.exact,
            pruned,
            np.median(widths),
            max(widths),
            np.median(times[-50:]),
        )


def main() -> None:
    loopy_priors()
    if data := os.environ.get("HYBRID_BELIEF_DATA"):
        with TemporaryDirectory() as folder:
            coco_prior(Path(data), Path(folder, "prior.yaml"))
            command(["fit", f"{data}/eth80_calibration.csv", "--out", f"{folder}/model.yaml"])
            real_runs(Path(data), Path(folder, "model.yaml"))

"""Prior files, and the whole pipeline against brute force for each kind."""

import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, estimate
from oracle import random_prior
from scipy.special import logsumexp

from hybrid_belief_ros import Config, HybridBeliefError, Slam
from hybrid_belief_ros.belief.baselines import brute_force
from hybrid_belief_ros.belief.posterior import Posterior
from hybrid_belief_ros.belief.prior_file import PriorFile
from hybrid_belief_ros.belief.search import best_hypotheses
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.sim import scenarios

NAMES = ["class_1", "class_2", "class_3"]
TABLE = np.random.default_rng(0).uniform(0.001, 1, (3, 3, 3))
BESIDE = np.array([[1, 6, 1], [6, 1, 1], [1, 1, 0.2]])


def near(points, radius):
    return [
        (a, b)
        for a, b in itertools.combinations(range(4), 2)
        if np.hypot(*points[a] - points[b]) <= radius
    ]


# Each prior's file, and its weight for classes c of objects at some points, written out by hand.
PRIORS = {
    "independent": (
        {"classes": {"class_1": 3}, "objects": {"2": {"class_3": 9}, "unseen": {"class_1": 2}}},
        lambda c, _: np.prod([[1, 1, 9][k] if n == 1 else [3, 1, 1][k] for n, k in enumerate(c)]),
    ),
    "table": (
        {"objects": ["3", "unseen", "1"], "weights": TABLE.tolist()},
        lambda c, _: TABLE[c[2], :, c[0]].sum(),
    ),
    "scenes": (
        {
            "scenes": {
                "a": {"weight": 2, "classes": {"class_1": 8}},
                "b": {"classes": {"class_2": 3}},
            }
        },
        lambda c, _: (
            2 * np.prod(np.array([0.8, 0.1, 0.1])[list(c)])
            + np.prod(np.array([0.2, 0.6, 0.2])[list(c)])
        ),
    ),
    "pairwise": (
        {
            "pairs": [{"objects": ["4", "1"], "weights": {"class_1": {"class_3": 5}}}],
            "neighbours": {
                "radius": 4.5,
                "weights": {"class_1": {"class_2": 6}, "class_3": {"class_3": 0.2}},
            },
        },
        lambda c, points: (
            (5 if (c[3], c[0]) == (0, 2) else 1)
            * np.prod([BESIDE[c[a], c[b]] for a, b in near(points, 4.5)])
        ),
    ),
}


def exact_world(sigma, seed, **changes):
    world = scenarios.paper(objects=4, sigma=sigma, seed=seed)
    tiny = (1e-4,) * 3
    exact = {
        "odometry_sigmas": tiny,
        "initial_sigmas": tiny,
        "bearing_sigma": 1e-4,
        "range_sigma": 1e-3,
        "range_use": True,
    }
    return replace(world, config=replace(world.config, **exact, **changes))


def log_likelihoods(world):
    """`[object, class]` from the true poses, with the heading summed over a fine grid."""
    headings, total = np.linspace(0, 2 * np.pi, 5000, endpoint=False), np.zeros((4, 3, 5000))
    for frame, pose in zip(world.frames(), world.truth.trajectory[:, 1:], strict=True):
        for n, output in enumerate(frame.classifications):
            z = np.array(list(output.scores.values()))
            distance = np.hypot(*world.truth.poses[output.object_id][:2] - pose[:2])
            h = (1 - np.cos(pose[2] - headings)) * min(1 / distance, 0.5)
            errors = np.log(z[:2] / z[2])[:, None] - np.eye(3)[:, :2, None] * h
            total[n] -= (errors**2).sum(axis=1) / (2 * world.config.semantic_sigma**2)
    return logsumexp(total, axis=2)


def log_posterior(world, weight):
    points, log_psi = np.array(list(world.truth.poses.values()))[:, :2], log_likelihoods(world)
    every = list(itertools.product(range(3), repeat=4))
    values = np.array([np.log(weight(c, points)) + log_psi[range(4), c].sum() for c in every])
    return (values - logsumexp(values)).reshape(3, 3, 3, 3)


@pytest.mark.parametrize("kind", PRIORS)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_pipeline_matches_brute_force_when_geometry_is_near_exact(kind, seed, tmp_path):
    document, weight = PRIORS[kind]
    (tmp_path / "prior.json").write_text(json.dumps({"kind": kind, **document}))
    world = exact_world(0.5, seed, prior=tmp_path / "prior.json")
    slam, truth = estimate(world.config, world.frames()), np.exp(log_posterior(world, weight))
    belief, best = slam.belief(), np.sort(truth, axis=None)[::-1][:8]
    assert belief.exact
    for each, expected in zip(belief.hypotheses, best, strict=True):
        assert truth[tuple(map(NAMES.index, each.classes))] == pytest.approx(expected, abs=2e-3)
        assert each.probability_lower == pytest.approx(expected, abs=2e-3)
    assert belief.pruned_mass_upper == pytest.approx(1 - best.sum(), abs=2e-3)
    for n, each in enumerate(slam.objects()):
        np.testing.assert_allclose(
            each.probabilities, np.moveaxis(truth, n, 0).reshape(3, -1).sum(1), atol=2e-3
        )

    # Objects 1 and 2 are inside this disc, whatever else is.
    points = np.array(list(world.truth.poses.values()))[:, :2]
    centre, radius = points[:2].mean(axis=0), np.hypot(*points[0] - points[1]) / 2 + 0.05
    inside = np.flatnonzero(np.hypot(*(points - centre).T) < radius)
    expected = sum(p for c, p in np.ndenumerate(truth) if 1 in np.array(c)[inside])
    np.testing.assert_allclose(
        slam.probability_near(["class_2"], radius, centre), expected, atol=2e-3
    )


def test_a_pruned_mass_of_1e_minus_40_survives_the_pipeline():
    world = exact_world(0.028, 0)
    values = np.sort(log_posterior(world, lambda *_: 1.0), axis=None)[::-1]
    pruned = np.array([logsumexp(values[k:]) for k in range(1, 40)])
    count = int(np.abs(pruned - np.log(1e-40)).argmin())
    assert np.log(1e-46) < pruned[count] < np.log(1e-36)
    belief = estimate(replace(world.config, hypotheses_max=count + 1), world.frames()).belief()
    assert abs(np.log(belief.pruned_mass_upper) - pruned[count]) < np.log(1.5)


def test_the_safety_question_brackets_a_simulation_of_uncertain_positions():
    world = scenarios.demo(steps=60)
    slam = estimate(replace(world.config, range_sigma=1.5), list(world.frames())[:3])
    rng, objects, robot = np.random.default_rng(0), slam.objects(), slam.robot().pose[:2]
    inside = [
        np.hypot(*(rng.multivariate_normal(o.pose[:2], o.covariance[:2, :2], 50_000) - robot).T)
        < 4.5
        for o in objects
    ]
    wanted = [rng.random(50_000) < o.probabilities[1:3].sum() for o in objects]
    simulated = (np.array(inside) & wanted).any(axis=0).mean()
    lower, upper = slam.probability_near(["person", "plant"], 4.5)
    assert 0.02 < lower - 0.01 < simulated < upper + 0.01 < 1.3 * simulated + 0.1
    assert slam.probability_near("person", 1.0, (50, 50)).upper < 1e-12
    with pytest.raises(HybridBeliefError, match="did you mean 'person'"):
        slam.probability_near(["persn"], 1.0)


def test_bounds_on_loopy_priors_are_tight_even_with_no_room_for_tables():
    ratios = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        prior = random_prior(rng, "pairwise", 7, 4, density=0.5)
        log_psi = rng.normal(0, 3, (1, 7, 4))
        posterior = Posterior(prior, log_psi, budget=1)
        best = best_hypotheses(posterior, 8)
        ratios.append(
            posterior.score(best).pruned_upper
            / (1 - brute_force(prior, log_psi)[tuple(best.T)].sum())
        )
    assert min(ratios) > 1 - 1e-9
    assert np.median(ratios) < 2


@pytest.mark.parametrize("kind", PRIORS)
def test_the_shipped_examples_work_while_objects_arrive(kind):
    world = scenarios.demo(steps=25)
    slam = Slam(
        replace(
            world.config, prior=ROOT / "config" / "priors" / f"{kind}.yaml", hypotheses_scope=3.0
        )
    )
    for frame in world.frames():
        belief = slam.update(frame)
        assert sum(
            h.probability_lower for h in belief.hypotheses
        ) + belief.pruned_mass_upper == pytest.approx(1)
        distances = {
            o.object_id: se2.travel([*o.pose[:2], 0], [*slam.robot().pose[:2], 0])
            for o in slam.objects()
        }
        assert (
            {k for k, d in distances.items() if d < 2.9}
            <= set(belief.objects)
            <= {k for k, d in distances.items() if d < 3.1}
        )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "must be a mapping"),
        ("kind: markov", "kind must be one of"),
        ("{kind: independent, clases: {}}", "did you mean 'classes'"),
        ("{kind: independent, classes: {chiar: 1}}", "did you mean 'chair'"),
        (
            "{kind: independent, classes: {chair: -1}}",
            "classes.chair must be a number of at least 0",
        ),
        ("{kind: independent, classes: {chair: .nan}}", "classes.chair must be a number"),
        ("{kind: independent, classes: {chair: 0, no: 0}}", "all of classes are zero"),
        ("{kind: independent, classes: {chair: 1, chair: 2}}", "given twice"),
        ("{kind: table, objects: [a, b], weights: [[1, 2], [3]]}", "2 axes of length 2"),
        ("{kind: table, objects: [a, a], weights: [[1, 2], [3, 4]]}", "names an object twice"),
        ("{kind: table, objects: [a], weights: [1, 2, 3]}", "axes of length 2"),
        (f"{{kind: table, objects: {list(range(30))}, weights: [1, 2]}}", "outside the limit"),
        ("{kind: scenes, scenes: {}}", "1 to 256 scenes"),
        ("{kind: pairwise, neighbours: {radius: 1, weights: {chair: {no: 0}}}}", "above zero"),
        (
            "{kind: pairwise, neighbours: {radius: 1, weights: {chair: {no: 2}, no: {chair: 3}}}}",
            "two different",
        ),
        ("{kind: pairwise, pairs: [{objects: [a], weights: {}}]}", "two objects"),
        ("kind: [", "not valid YAML"),
        ("[" * 100_000, "nest"),
        ("&a [*a]", "not valid YAML"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_prior_is_refused_at_start_up(text, cause, tmp_path):
    (tmp_path / "prior.yaml").write_text(text)
    with pytest.raises(HybridBeliefError, match=rf"prior\.yaml.*{cause}"):
        Slam(Config(classes=("chair", "no"), prior=tmp_path / "prior.yaml"))


def test_a_prior_from_co_occurrence_counts(cli, tmp_path):
    counts = (
        "class,keyboard,monitor,cow,sheep\nkeyboard,999,400,0,0\nmonitor,400,999,2,0\n"
        "cow,0,2,999,300\nsheep,0,0,300,999\n"
    )
    (tmp_path / "counts.csv").write_text(counts)
    cli("prior", tmp_path / "counts.csv", "--out", tmp_path / "prior.yaml", "--radius", 2)
    prior = PriorFile.load(str(tmp_path / "prior.yaml")).for_classes(
        ["cow", "monitor", "keyboard", "sheep"]
    )
    links = prior.links(lambda: np.array([[0, 0], [1, 0], [9, 0], [np.nan, np.nan]]))
    assert links == ((0, 1),)
    (factor,) = prior.over("abcd", links).factors
    assert factor.log_table[1, 2] > factor.log_table[0, 2] + 1.5 > -np.inf


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("cow,9,1\n", "'sheep' needs one whole row and one column, and has 0 and 1"),
        ("cow,9,1\nsheep,1,9\ngoat,1,1\n", "'goat' needs .* has 1 and 0"),
        ("cow,9,1\nsheep,1,9\ncow,8,2\n", "'cow' needs .* has 2 and 1"),
    ],
)
def test_counts_that_are_not_square_name_the_class_at_fault(rows, cause, cli, tmp_path):
    (tmp_path / "counts.csv").write_text("class,cow,sheep\n" + rows)
    printed = cli("prior", tmp_path / "counts.csv", "--out", tmp_path / "prior.yaml", status=1)
    assert re.search(cause, printed)

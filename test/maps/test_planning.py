"""The risk grid, and where to look next."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest
import scenes
from helpers import ROOT
from scipy.special import entr, logsumexp

from hybrid_belief_ros import Bearing, Classification, Config, Frame, HybridBeliefError, Slam
from hybrid_belief_ros.core.viewpoints import Viewpoints
from hybrid_belief_ros.geometry.snapshot import mass_in_disc
from hybrid_belief_ros.maps.grid import Grid
from hybrid_belief_ros.maps.regions import Disc
from hybrid_belief_ros.messages.masks import Occupancy
from hybrid_belief_ros.semantics.heading import CENTRES
from hybrid_belief_ros.semantics.information import paper_gains
from hybrid_belief_ros.semantics.paper_model import PaperModel
from hybrid_belief_ros.sim.scenarios import hall
from hybrid_belief_ros.sim.tracker import Tracker


def test_a_cell_is_never_below_the_disc():
    for rng in map(np.random.default_rng, range(40)):
        root, radius = rng.normal(size=(2, 2)) * 10 ** rng.uniform(-3, 0.5, 2), rng.uniform(0.1, 2)
        mean, covariance = rng.normal(size=(1, 2)), (root @ root.T)[None]
        grid = Grid.around(mean, radius, 0.3)
        cells = np.stack(np.meshgrid(grid.xs, grid.ys), axis=-1).reshape(-1, 2)
        exact = mass_in_disc(mean - cells, covariance.repeat(len(cells), axis=0), radius)
        assert (grid.total(np.ones(1), (mean, covariance)).ravel() >= exact).all()


def test_many_light_gaussians_drawn_together_are_never_below_their_discs():
    for rng in map(np.random.default_rng, range(12)):
        roots = rng.normal(size=(40, 2, 2)) * 10 ** rng.uniform(-3, 0.7, (40, 1, 1))
        means, covariances = rng.normal(0, 4, (40, 2)), roots @ roots.transpose(0, 2, 1)
        weights, radius = rng.uniform(0, 1 / 256, 40), rng.uniform(0.1, 2)
        grid = Grid.around(np.zeros((1, 2)), radius, rng.choice([0.1, 0.3]), is_live=True)
        rows, columns = rng.integers(0, len(grid.xs), (2, 60))
        for one in [*np.eye(40, dtype=bool)[:10], np.ones(40, bool)]:
            gaussians = means[one], covariances[one]
            exact = [
                Disc(np.array(centre), radius).total(weights[one], gaussians)
                for centre in zip(grid.xs[columns], grid.ys[rows], strict=True)
            ]
            drawn = grid.total(weights[one], gaussians)[rows, columns]
            assert (drawn >= exact).all()
        assert drawn.mean() < 6 * np.mean(exact) + 0.01


@pytest.mark.parametrize("changes", [{}, {"range_use": False}, {"association": "known"}])
def test_the_grid_is_never_below_probability_near(changes):
    world = replace(hall(1, objects=10), tracker=Tracker(1.0, ghosts=0.3))
    slam = scenes.run(
        replace(world, config=replace(world.config, **changes)), list(world.frames())[:30]
    )
    grid, rng = slam.risk_grid(["person", "plant"], 0.8, 0.25), np.random.default_rng(0)
    percent = Occupancy.of(grid).percent
    cells, gaps = np.argwhere(grid.upper > 1e-6), []
    for row, column in cells[rng.choice(len(cells), 40)]:
        centre = grid.origin + (np.array([column, row]) + 0.5) * grid.resolution
        upper = slam.probability_near(["person", "plant"], 0.8, centre).upper
        assert min(grid.upper[row, column], percent[row, column] / 100 + 1e-9) >= upper
        gaps.append(grid.upper[row, column] - upper)
    assert np.median(gaps) < 0.05
    with pytest.raises(HybridBeliefError, match="cells"):
        slam.risk_grid(["person"], 1.0, 1e-4)


def test_the_gain_is_the_expected_fall_in_entropy():
    """Against quadrature over the one logit of two classes."""
    rng, sigma = np.random.default_rng(0), 0.5
    joint, yaws = rng.dirichlet(np.full(72, 0.1)).reshape(2, 36), np.linspace(-3, 3, 5)
    views = Viewpoints(np.full((1, 5), 2.0), np.zeros((1, 5)), yaws[None])
    logits, expected = np.linspace(-4, 5, 2000), []
    for yaw in yaws:
        means = np.outer([1, 0], (1 - np.cos(yaw - CENTRES)) / 2)
        log_density = np.log(joint + 1e-300) - (logits[:, None, None] - means) ** 2 / (2 * sigma**2)
        density = np.exp(logsumexp(log_density, axis=2))
        after = entr(density / density.sum(axis=1, keepdims=True)).sum(axis=1)
        expected.append(
            entr(joint.sum(axis=1)).sum() - np.average(after, weights=density.sum(axis=1))
        )
    np.testing.assert_allclose(paper_gains(PaperModel(sigma), joint, views), expected, rtol=0.2)


@pytest.mark.long
def test_following_the_advice_is_shorter_than_circling():
    spec = importlib.util.spec_from_file_location("example", ROOT / "examples/look_around.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))
    circling, advised = (np.array([example.travel(n, a) for n in range(8)]) for a in (False, True))
    assert advised[:, 2].all()
    assert (advised[:, :2].sum(axis=0) < 0.6 * circling[:, :2].sum(axis=0)).all()


def test_the_default_model_asks_for_a_new_side_of_the_least_sure_object():
    slam = Slam(Config(classes=("chair", "person"), sensor_pose=(0.0, 0.0, np.pi / 2)))
    for k in range(6):
        things = {"vague": (2.0, 0.6), "plain": (-2.0, 1.0)}
        x = 0.05 * k
        bearings = (
            Bearing(n, np.arctan2(3, at - x) - np.pi / 2, np.hypot(3, at - x))
            for n, (at, _) in things.items()
        )
        outputs = (Classification(n, {"chair": p, "person": 1 - p}) for n, (_, p) in things.items())
        slam.update(Frame(float(k), (x, 0, 0), tuple(bearings), tuple(outputs)))
    views = slam.next_views(distance=3.5)
    assert {each.object_id for each in views} == {"vague"}
    assert np.hypot(*views[-1].pose[:2]) < 1 < 3 < np.hypot(*views[0].pose[:2])
    for x, y, yaw in (each.pose for each in views):
        assert (x - 3.5 * np.sin(yaw), y + 3.5 * np.cos(yaw)) == pytest.approx((2, 3), abs=0.01)
    with pytest.raises(HybridBeliefError, match="vague"):
        slam.next_views("vage")

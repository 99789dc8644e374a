"""Large maps, made small by keeping few objects awake, against a batch solve and the whole map."""

import sys
from dataclasses import replace

import gtsam
import numpy as np
import pytest
from helpers import estimate

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam
from hybrid_belief_ros.belief import priors
from hybrid_belief_ros.belief.posterior import Posterior
from hybrid_belief_ros.core import deferred, limits, se2, tuning
from hybrid_belief_ros.core.deferred import finish
from hybrid_belief_ros.geometry.solver import linear
from hybrid_belief_ros.maps import queries, regions
from hybrid_belief_ros.sim import scenarios


@pytest.fixture(autouse=True)
def few_awake(monkeypatch):
    monkeypatch.setattr(tuning, "LOCAL_OBJECTS", 30)


def known_street(objects, seed=0, **changes):
    world = scenarios.street(objects, seed=seed)
    config = replace(world.config, association="known", **{"keyframe_lag": 6} | changes)
    return replace(world, config=config, tracker=None)


def batch(slam):
    """The optimum of all the factors, and GTSAM's own marginals there."""
    smoother = slam._map.geometry._smoother
    graph = smoother.history.graph()
    start = finish(smoother.optimum()).values(graph.keyVector())
    values = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    return values, gtsam.Marginals(graph, values)


def key_of(slam, name):
    return slam._map.geometry._landmarks.items[name].key


def assert_like(found, expected, factor):
    ratios = np.linalg.eigvals(np.linalg.solve(expected, found)).real
    assert 1 / factor < ratios.min() <= ratios.max() < factor


def assert_agrees_with_batch(slam, factor=1.6):
    values, marginals = batch(slam)
    for each in slam.objects():
        expected = marginals.marginalCovariance(key := key_of(slam, each.object_id))
        miss = each.pose[:2] - values.atPoint2(key)
        assert miss @ np.linalg.solve(expected, miss) < 1.0
        assert_like(each.covariance[:2, :2], expected, factor)


@pytest.mark.parametrize("solved_again", [False, True])
def test_dormant_objects_keep_their_covariances_in_the_map_and_from_the_robot(solved_again):
    world = known_street(130, initial_sigmas=(3.0, 3.0, 0.1), keyframe_lag=16)
    slam = estimate(world.config, world.frames())
    graph = slam._map.geometry
    if solved_again:
        graph.solve_all()
    smoother = graph._smoother
    assert len(smoother.dormant) > 50
    assert len(smoother._marginal.keys) < 50
    assert_agrees_with_batch(slam)
    (values, marginals), head = batch(slam), smoother.pose_keys[-1]
    for name in "1", "20", "50":
        key = key_of(slam, name)
        assert key in smoother.dormant
        joint = marginals.jointMarginalCovariance(gtsam.KeyVector([head, key]))
        full = np.block([[joint.at(a, b) for b in (head, key)] for a in (head, key)])
        # The Jacobian of `transformTo` by the pose and the point, which gtsam 4.2 does not give.
        x, y = (pose := values.atPose2(head)).transformTo(values.atPoint2(key))
        turn = pose.rotation().matrix()
        jacobian = turn @ np.hstack([[[-1, 0, y], [0, -1, -x]], turn.T])
        found = graph.snapshot().gaussians([name], True, [None])[1][1][0]
        # The drift that is chained from anchor to anchor is meant to err on the wide side.
        assert_like(found, (1.0 if solved_again else 1.4) * jacobian @ full @ jacobian.T, 1.5)


@pytest.mark.parametrize("model", ["scores", "paper"])
@pytest.mark.parametrize("has_range", [True, False])
def test_known_ids_close_a_loop_on_dormant_objects(model, has_range):
    world = scenarios.loop(objects=80, classes=3, steps=520, sigma=0.1)
    config = replace(world.config, semantic_model=model, keyframe_lag=6, range_use=has_range)
    slam = estimate(config, replace(world, config=config).frames())
    slam.settle()
    assert len(slam._map.geometry._smoother.dormant) > 30
    assert_agrees_with_batch(slam, 1.6 if has_range else 2.0)  # Bearings are far less linear.
    truth = np.array([world.truth.poses[each.object_id][:2] for each in slam.objects()])
    found = np.array([each.pose[:2] for each in slam.objects()])
    assert np.abs(se2.transform(se2.align(found, truth), truth) - found).max() < 0.7


def with_a_far_sighting():
    """Just before the end of a street, the robot sights its first object again."""
    world = known_street(100)
    frames = list(world.frames())
    x, y, _ = se2.between(world.truth.trajectory[-4, 1:], world.truth.poses["1"])
    far = Bearing("1", float(np.arctan2(y, x)), float(np.hypot(x, y)), noise=(0.05, 1.0, 1.0))
    frames[-4] = replace(frames[-4], bearings=(*frames[-4].bearings, far))
    return world, frames


def test_a_sighting_of_a_far_dormant_object_counts_in_full():
    world, frames = with_a_far_sighting()
    before = estimate(world.config, world.frames()).robot().covariance[1, 1]
    slam = estimate(world.config, frames)
    slam.settle()
    assert slam.robot().covariance[1, 1] < 0.8 * before
    assert_agrees_with_batch(slam)


def test_dormant_objects_gain_from_a_loop_that_is_still_in_the_window(monkeypatch):
    monkeypatch.setattr(linear, "_COVARIANCE_SAMPLES", 8192)
    world, frames = with_a_far_sighting()
    (slam := estimate(world.config, frames))._map.geometry.solve_all()
    assert_agrees_with_batch(slam, 1.15)


def test_a_slow_sensor_waits_fewer_frames_for_a_full_solve(monkeypatch):
    monkeypatch.setattr(deferred, "_BUDGET", 500.0)
    world, waits = known_street(100), []
    for period in 0.1, 1.0:
        frames = [replace(f, stamp=100 + n * period) for n, f in enumerate(world.frames())]
        (slam := estimate(world.config, frames[:100])).settle()
        graph = slam._map.geometry
        graph._must_solve = True
        waits.append([slam.update(each) and graph.is_solving for each in frames[100:]].index(False))
    assert 0 < 3 * waits[1] < waits[0]


def test_old_joins_are_checked_only_against_poses_that_agree_with_the_objects(monkeypatch):
    world, checks = scenarios.street(90), []
    slam = Slam(replace(world.config, keyframe_lag=6))
    graph = slam._map.geometry

    def check(*_):
        checks.append(graph._since_solve if graph.has_dormant else None)
        return []

    monkeypatch.setattr(slam._map.association._reassociation, "doubtful_tracks", check)
    for frame in world.frames():
        slam.update(frame)
    assert all(each is None or each < max(tuning.REVIEW_FRAMES) for each in checks)
    checks.clear()
    slam.settle()
    assert checks == [0]


def random_prior(kind, names, rng):
    def independent():
        return priors.Independent(rng.normal(size=3), {names[3]: rng.normal(size=3)})

    table = rng.normal(size=(3, 3))
    if kind == "scenes":
        return priors.Scenes(rng.normal(size=3), [independent() for _ in range(3)])
    if kind == "table":
        return priors.Table([names[0], "unseen", names[-2]], rng.normal(size=(3, 3, 3)))
    neighbours = priors.Neighbours(rng.uniform(2.9, 3.5), 2, table + table.T)
    if kind == "neighbours":
        return priors.Pairwise(independent(), (), neighbours)
    if kind == "pairs":
        return priors.Pairwise(independent(), [(names[1], names[-1], table)], neighbours)
    return independent()


@pytest.mark.parametrize("kind", ["independent", "scenes", "table", "neighbours", "pairs"])
@pytest.mark.parametrize("seed", range(2))
def test_a_part_of_the_map_gives_the_posterior_of_the_whole(kind, seed, monkeypatch):
    world = known_street(60, seed)
    prior = random_prior(kind, list(world.truth.poses), np.random.default_rng(seed))
    monkeypatch.setattr("hybrid_belief_ros.slam.PriorFile.for_classes", lambda *_: prior)
    slam, sizes = Slam(world.config), []
    for n, frame in enumerate(world.frames()):
        belief = slam.update(frame)
        if n % 8 == 1:
            hypotheses, beliefs = slam._map.hypotheses, slam._map.posteriors
            whole = beliefs.whole()
            form = prior.over(slam._map.objects.ids, whole.links)
            posterior = Posterior(form, beliefs.log_psi(whole.members), hypotheses.scope)
            scores = posterior.score(hypotheses.retained)
            assert belief.pruned_mass_upper == pytest.approx(scores.pruned_upper, rel=1e-7)
            assert belief.hypotheses[0].probability_lower == pytest.approx(max(scores.lower))
            np.testing.assert_allclose(
                beliefs.marginals(hypotheses.scope)[1], posterior.marginals()[1][hypotheses.scope]
            )
            sizes.append(len(hypotheses.objects) / len(whole.members))
    assert min(sizes) < 0.6


@pytest.mark.parametrize("has_range", [True, False])
def test_screening_leaves_out_nothing_that_counts(has_range, monkeypatch):
    world = scenarios.street(70)
    world = replace(world, config=replace(world.config, range_use=has_range))
    slam = estimate(world.config, world.frames())
    places = [None, (20.0, 3.0), (60.0, -12.0), (103.0, 5.0), (120.0, 0.0)]

    def answers():
        return [slam.probability_near(["class_1"], 4.0, each) for each in places]

    disc = regions.Disc(slam.robot().pose[:2], 4.0, from_robot=True)
    assert len(queries._within_reach(slam._map, disc)) < 0.6 * len(slam._map.hidden)
    screened = answers()
    monkeypatch.setattr(queries, "_within_reach", lambda world, _: np.arange(len(world.hidden)))
    np.testing.assert_allclose(screened, answers(), rtol=1e-6, atol=1e-12)


def test_a_map_too_large_for_one_grid_gets_one_about_the_robot(monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 20_000)
    monkeypatch.setattr("hybrid_belief_ros.maps.grid._WINDOW_CELLS", 120)
    monkeypatch.setattr("hybrid_belief_ros.maps.grid._FINE_CELLS", 16)
    world = known_street(100)
    slam = estimate(world.config, world.frames())
    grid, rng = slam.risk_grid(["class_1"], 1.0, 0.25), np.random.default_rng(0)
    centre = np.add(grid.origin, 0.25 * np.array(grid.upper.shape[::-1]) / 2)
    np.testing.assert_allclose(centre, slam.robot().pose[:2], atol=0.25)
    assert grid.upper.min() < 1e-3 < 0.1 < grid.upper.max()
    for row, column in rng.integers(0, 120, (60, 2)):
        point = np.add(grid.origin, 0.25 * np.array([column + 0.5, row + 0.5]))
        assert slam.probability_near(["class_1"], 1.0, point).upper <= grid.upper[row, column]


@pytest.mark.parametrize("association", ["known", "tracks"])
def test_the_work_of_an_update_does_not_grow_with_the_map(association):
    """It counts the lines of Python that are run, which a busy machine cannot change."""
    world = known_street(360) if association == "known" else scenarios.street(360)
    slam, counts = Slam(replace(world.config, keyframe_lag=6)), []

    def count(*_):
        counts[-1] += 1
        return count

    for n, frame in enumerate(world.frames()):
        counts.append(0)
        sys.settrace(count if 90 <= n < 130 or 490 <= n < 530 else None)
        slam.update(frame)
        sys.settrace(None)
    # Medians of eight updates, as a full solve or a fit of the noise may fall in either stretch.
    early, late = (np.median(np.reshape(counts[n : n + 40], (5, 8)).sum(1)) for n in (90, 490))
    assert late < 1.15 * early


@pytest.mark.parametrize("association", ["known", "tracks"])
def test_an_object_past_the_limit_is_refused_and_the_map_is_kept(
    association, monkeypatch, tmp_path
):
    monkeypatch.setattr(limits, "OBJECTS", 3)
    slam = Slam(Config(classes=("a", "b"), association=association))
    for n in range(8):
        names = "wxyz"[: 3 + (n > 3)]
        bearings = tuple(Bearing(name, i - 1.5, 3.0) for i, name in enumerate(names))
        scores = tuple(Classification(name, {"a": 0.9, "b": 0.1}) for name in names)
        slam.update(Frame(100 + n / 4, (0.0, 0.0, 0.0), bearings, scores))
    assert "the map is full at 3 objects" in "".join(slam.drops.lines())
    slam.save(tmp_path / "map.npz")
    slam.load(tmp_path / "map.npz")
    assert [each.object_id for each in slam.objects()] == list("wxy")


@pytest.mark.parametrize("mode", ["mapping", "localization"])
def test_an_object_far_from_the_start_is_not_spread_thin(mode, tmp_path):
    world = known_street(90, initial_sigmas=(50.0, 50.0, 0.2))
    frames = list(world.frames())
    slam = estimate(world.config, frames)
    if mode == "localization":
        slam.save(tmp_path / "map.npz")
        (slam := Slam(replace(world.config, mode=mode))).load(tmp_path / "map.npz")
        for frame in frames[60:80]:
            slam.update(frame)
    # It is out of sight, so only the map can tell of it.
    unseen = next(each for each in slam.objects() if each.object_id == "70")
    assert unseen.covariance[0, 0] > 40**2
    assert slam.probability_near(slam.classes, 1.5, unseen.pose[:2]).upper > 0.9
    assert (
        slam.probability_near(slam.classes, 1.5, unseen.pose[:2] + np.array([0, 20])).upper < 0.01
    )
    grid = slam.risk_grid(slam.classes, 1.5, 0.5)
    column, row = ((unseen.pose[:2] - grid.origin) / 0.5).astype(int)
    assert grid.upper[row, column] > 0.9

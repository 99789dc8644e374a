"""Overload, on a clock of our own, and frames with too many sightings."""

import math
from dataclasses import replace

import faults
import hazards
import numpy as np
import pytest
from helpers import estimate

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Sensor, read_frames
from hybrid_belief_ros.core import limits
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.core.inputs import Odometry
from hybrid_belief_ros.frontend.backlog import SHED, Backlog

PERIOD = 0.01


def frame(n, *names, sensor=""):
    stamp, pose = n * PERIOD, (n * PERIOD, 0.0, 0.0)
    bearings = tuple(Bearing(name, 0.0, 5.0) for name in names)
    return Frame(stamp, pose, bearings, via=(Odometry(stamp, pose),), sensor=Sensor(sensor))


def serve(frames, seconds, **settings):
    """Frames arrive at their stamps, and the nth update takes `seconds(n)`."""
    backlog, now, waiting, done = Backlog(Config(**settings), drops := Drops()), 0.0, [*frames], []
    while waiting or backlog:
        now = now if backlog else max(now, waiting[0].stamp)
        while waiting and waiting[0].stamp <= now:
            backlog.put(waiting[0], waiting.pop(0).stamp)
        taken = backlog.take(now)
        done.append((now := now + seconds(len(done)), taken))
    return done, drops.counts[SHED]


@pytest.mark.parametrize("overload", [3, 10])
@pytest.mark.parametrize("bound", [1.0, 2.5])
def test_the_newest_belief_stays_young_and_no_odometry_is_lost(overload, bound):
    rng, frames = np.random.default_rng(0), [frame(n, "a", "b") for n in range(2000)]
    done, shed = serve(
        frames, lambda _: overload * PERIOD * rng.uniform(0.5, 1.5), input_max_age=bound
    )
    finished, stamps = np.transpose([(at, each.stamp) for at, each in done])
    assert (finished[1:] - stamps[:-1]).max() < bound
    assert shed == len(frames) - len(done) < len(frames) * (1 - 0.95 / overload)
    assert [o for _, each in done for o in each.via] == [each.via[0] for each in frames]


def test_one_slow_update_sheds_nothing():
    frames = [frame(n, "a") for n in range(300)]
    assert serve(frames, lambda n: 0.35 if n == 50 else PERIOD / 2)[1] == 0


@pytest.mark.parametrize("settings", [{"input_reliable": True}, {"input_max_age": 0}])
def test_lossless_playback_sheds_nothing(settings):
    assert serve([frame(n, "a") for n in range(900)], lambda _: 5 * PERIOD, **settings)[1] == 0


def test_what_is_seldom_seen_outlives_what_is_always_seen():
    frames = [frame(n, "a", *[f"rare {n}"] * (n % 37 == 0)) for n in range(1500)]
    frames[5::50] = [frame(n, sensor="slow") for n in range(5, 1500, 50)]
    done, shed = serve(frames, lambda _: 4 * PERIOD)
    used = {each.stamp for _, each in done}
    rare = [each.stamp in used for each in frames if len(each.bearings) != 1]
    assert shed > 1000
    assert np.mean(rare) > 0.85


@pytest.mark.parametrize("is_shed", [False, True])
def test_the_safety_question_sees_a_person_whom_the_estimator_has_not_had(is_shed, tmp_path):
    config = Config.from_parameters(hazards.SETTINGS | {"input.queue": 2 if is_shed else 100})
    run = hazards.run(lambda k, x: [hazards.chair(x), *[hazards.person()] * (k == 83)])
    frames = list(read_frames(faults.write(tmp_path / "bag", run), config))
    slam, backlog = estimate(config, frames[:50]), Backlog(config, Drops())
    slam._ahead = lambda: (-math.inf, backlog.unused())
    for each in frames[50:80]:
        backlog.put(each, 0.0)
    assert slam.probability_near(["person"], 2.0).upper < 1e-6
    for each in frames[80:]:
        backlog.put(each, 0.0)
    assert slam.probability_near(["person"], 2.0).upper > 0.9
    assert slam.probability_near(["person"], 2.0, (-5.0, 0.0)).upper < 1e-6


@pytest.mark.parametrize("association", ["known", "tracks"])
@pytest.mark.parametrize("way", ["bag", "library"])
def test_a_flood_of_sightings_is_refused_and_is_no_all_clear(way, association, tmp_path):
    config = Config.from_parameters(hazards.SETTINGS | {"association": association})
    names, drops = [str(n) for n in range(limits.SIGHTINGS + 1)], Drops()
    flood = [(name, "chair", 9.0, 0.0) for name in names] * (way == "bag")
    run = hazards.run(lambda k, x: [hazards.chair(x), *flood * (k == 85)])
    frames = list(read_frames(faults.write(tmp_path / "bag", run), config, drops))
    if way == "library":
        frames[85] = replace(frames[85], classifications=[Classification(n, {}) for n in names])
    slam = estimate(config, frames)
    assert [each.object_id for each in slam.objects()] == ["c"]
    assert slam.belief().stamp == hazards.END
    assert "over 1000 sightings" in "".join(drops.lines() + slam.drops.lines())
    assert slam.probability_near(["person"], 2.0).upper == 1.0

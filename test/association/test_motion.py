"""The test of motion and its prior, against simulation."""

import numpy as np
import pytest

from hybrid_belief_ros.core import se2, tuning
from hybrid_belief_ros.tracking.motion import MotionPrior, TrackHistory, log_motion_odds


def trail(rng, velocity, robot_speed, rate, ranged=True, noise=1.0):
    """Four seconds of a drive along x, past something that starts ahead and to the left."""
    made, start = TrackHistory(), np.array([3.0 + 3 * robot_speed, 3.0 + robot_speed / 2])
    for time in np.arange(0, 4.01, 1 / rate):
        pose = np.array([robot_speed * time, 0.0, 0.0])
        x, y = start + np.multiply(velocity, time) - pose[:2]
        bearing = np.arctan2(y, x) + rng.normal(0, 0.01 * noise)
        distance = np.hypot(x, y) + rng.normal(0, 0.1 * noise) if ranged else np.nan
        drift = np.array([0.02, 0.002]) ** 2 * robot_speed * time
        made.add(time, pose, drift, [se2.wrap(bearing), distance, 0.01, 0.1, 0.0, 0.1])
    return made


@pytest.mark.parametrize("rate", [1, 30])
@pytest.mark.parametrize("robot_speed", [0.0, 1.0, 8.0])
def test_still_things_walkers_and_traffic_are_told_apart_at_any_rate_and_speed(rate, robot_speed):
    rng = np.random.default_rng(0)

    def log_odds(velocity, **options):
        trails = [trail(rng, velocity, robot_speed, rate, **options) for _ in range(10)]
        return log_motion_odds(trails, 5.0, 40.0)

    assert log_odds([0, 0]).max() < -2
    assert log_odds([0, 0], noise=3.0).max() < 2
    assert log_odds([0, 0], ranged=False).max() < 1
    assert log_odds([0.5, -1.2]).min() > 3
    assert log_odds([max(robot_speed, 1.0), 0]).min() > 3


def test_the_prior_follows_the_evidence_and_cannot_confirm_itself():
    prior, classes = MotionPrior(["dog"]), ["car", "person", "cone", "dog"]

    def shares():
        return [prior.of(scores, classes) for scores in np.eye(4)]

    before = shares()
    for n in range(1000):
        prior.add("car", 8.0 if n % 5 == 0 else -8.0)
        prior.add("person", 8.0)
        prior.add("cone", 0.0)
    assert shares() == pytest.approx([0.2, 0.5, before[2], tuning.MOVING_PRIOR_IF_LISTED], abs=0.03)


def test_a_verdict_carries_over_from_the_sightings_that_have_left_the_trail():
    made, priors = TrackHistory(), []
    for second in range(30):
        made.add(second, np.zeros(3), np.zeros(2), [0.0, 5.0, 0.01, 0.1, 0.0, float(second < 10)])
        priors.append(made.prior(0.1))
    assert priors[5] == 0.1
    assert priors[15] > 0.5
    assert priors[25] < 0.1


def test_a_slow_robot_whose_wheels_slip_does_not_see_things_keep_pace():
    made = TrackHistory()
    for time in np.arange(0, 4.01, 0.25):
        pose = np.array([0.02 * time, 0.0, 0.08 * np.sin(3 * time)])
        made.add(time, pose, np.array([1e-4, 2e-3]) * time, [0.4, 4.0, 0.01, 0.1, 0.0, 0.1])
    assert log_motion_odds([made], 4.0, 40.0)[0] < 1

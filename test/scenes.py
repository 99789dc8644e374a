"""Small simulated scenes behind a tracker, for association and for a world that changes."""

from dataclasses import replace

import numpy as np

from hybrid_belief_ros import Slam
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.recordings.truth import Truth
from hybrid_belief_ros.report.scoring import TrackScore
from hybrid_belief_ros.sim.scenarios import hall, zeroed
from hybrid_belief_ros.sim.tracker import Tracker
from hybrid_belief_ros.sim.world import World, usual_classifier

CONFIG = hall().config
LAP = 25.0  # Seconds.


def room(laps=2.0, seed=0, tracker=None, change=None, **changes):
    """Laps of 4 m radius at 1 m/s and 5 Hz, among twelve objects. Object 0 is a chair."""
    rng, stamps = np.random.default_rng(seed), np.round(100 + np.arange(0, laps * LAP, 0.2), 6)
    angles = (stamps - 100) * 2 * np.pi / LAP
    path = np.column_stack([stamps, se2.polar(4.0, angles), se2.wrap(angles + np.pi / 2)])
    spots = se2.polar(
        np.tile([5.5, 2.3], 6), (np.arange(12) + 3 + rng.uniform(-0.3, 0.3, 12)) * np.pi / 6
    )
    poses = {str(n): np.append(spot, 0.0) for n, spot in enumerate(spots)}
    classes = {name: ("chair", "plant")[rng.integers(2) * int(name) % 2] for name in poses}
    tracker = tracker or Tracker(1.0, miss=0.1, seed=seed)
    return World(
        replace(CONFIG, **changes),
        Truth(path, classes, poses),
        seed,
        None,
        usual_classifier(3),
        tracker,
        change,
    )


def square(laps=2.0, **changes):
    """The same room, driven along straight sides with tight corners."""
    world = room(laps, **changes)
    stamps = world.truth.trajectory[:, 0]
    poses = [np.array([3.8, -3.0, np.pi / 2])]
    for n in range(1, len(stamps)):
        poses.append(se2.compose(poses[-1], [0.2, 0.0, np.pi / 12 * (n % 36 >= 30)]))
    world.truth.trajectory[:, 1:] = poses
    return world


def run(world, frames=None):
    slam = Slam(world.config)
    for frame in world.frames() if frames is None else frames:
        slam.update(frame)
    return slam


def mapped(slam):
    return [each for each in slam.objects() if each.existence > 0.5 > each.moving]


def near(slam, point, within=0.5):
    return [each for each in mapped(slam) if np.hypot(*(each.pose[:2] - point[:2])) < within]


def track_score(world, slam):
    return TrackScore.of(slam.associations(everything=True).tracks, world.tracker.truth)


def assert_each_object_once(world, slam):
    assert [len(near(slam, pose)) for pose in world.truth.poses.values()] == [1] * len(
        world.truth.poses
    )
    # A ghost that was seen for a second may linger at even odds.
    assert sum(each.existence > 0.7 for each in mapped(slam)) == len(world.truth.poses)


def carried(early, late, seconds=0.2):
    """The `late` frames, as if the robot had been put down there. Its odometry knows nothing."""
    end, late = early[-1], zeroed(list(late))

    def renamed(sightings):
        return tuple(replace(each, object_id=f"{each.object_id}'") for each in sightings)

    return [
        replace(
            each,
            stamp=end.stamp + seconds + each.stamp - late[0].stamp,
            odom_T_base=tuple(se2.compose(end.odom_T_base, each.odom_T_base)),
            bearings=renamed(each.bearings),
            classifications=renamed(each.classifications),
        )
        for each in late
    ]


def feed(slam, frames):
    """Whether it was lost, at each frame."""
    return [slam.update(frame) and slam.location().lost for frame in frames]


def points(slam):
    return {each.object_id: each.pose[:2] for each in mapped(slam)}

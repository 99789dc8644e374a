"""A robot that follows `next_views`, against one that circles: python examples/look_around.py"""

import math

import numpy as np

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam

CLASSES, SIGMA, RADIUS, STEP = ("chair", "person", "clutter"), 1.5, 2.0, math.tau / 24


def travel(seed: int, advised: bool) -> tuple[float, int, bool]:
    """Round one object until it is 99% sure: the metres, the frames, and whether it is right."""
    rng = np.random.default_rng(seed)
    true = rng.integers(2)
    heading = rng.uniform(-math.pi, math.pi)
    angle = 0.0
    config = Config(
        classes=CLASSES,
        semantic_model="paper",
        semantic_sigma=SIGMA,
        odometry_sigmas=(0.002, 0.002, 0.001),
        samples=20,
    )
    slam, metres = Slam(config), 0.0
    for frame in range(1000):
        # The paper's model: an object shows its class from one side, and nothing from the other.
        logits = np.append(rng.normal(0, SIGMA, 2), 0.0)
        yaw = angle + math.pi
        logits[true] += (1 - math.cos(yaw - heading)) / RADIUS
        scores = dict(zip(CLASSES, np.exp(logits) / np.exp(logits).sum(), strict=True))
        pose = RADIUS * math.cos(angle), RADIUS * math.sin(angle), yaw
        seen = (Bearing("it", 0.0, RADIUS),), (Classification("it", scores),)
        slam.update(Frame(float(frame), pose, *seen))
        (found,) = slam.objects()
        if found.probabilities.max() > 0.99:
            break
        turn = STEP
        if advised:
            x, y = slam.next_views("it", RADIUS)[0].pose[:2] - found.pose[:2]
            turn = min(max(math.remainder(math.atan2(y, x) - angle, math.tau), -STEP), STEP)
        angle, metres = angle + turn, metres + abs(turn) * RADIUS
    return metres, frame, found.probabilities.argmax() == true


if __name__ == "__main__":
    for name, advised in ("circling", False), ("advised", True):
        metres, frames, right = np.mean([travel(seed, advised) for seed in range(40)], axis=0)
        print(f"{name}: {metres:.1f} m and {frames:.0f} frames on average, {right:.0%} right")

"""The safety question, asked all through a recording whose nearest person is known."""

from pathlib import Path

import numpy as np

from hybrid_belief_ros import HybridBeliefError, Slam, read_frames
from hybrid_belief_ros.recordings.params import load_config

from .map_score import numbers, table

_RADIUS, _NEAR, _FAR = 2.0, 1.8, 3.0


def safety_figures(recording: Path, params: Path, *settings: str) -> dict[str, float]:
    """`least` is the lowest upper bound with a person in view and near. A refusal counts as 1.

    `clear` is how often the bound is under a half while nobody is near.
    """
    slam, stamps, uppers = Slam(config := load_config(params, settings)), [], []
    for frame in read_frames(recording / "bag", config):
        stamps.append(slam.update(frame).stamp)
        try:
            uppers.append(slam.probability_near(["person"], _RADIUS).upper)
        except HybridBeliefError:
            uppers.append(1.0)
    near = numbers(table(recording / "near.csv"), "stamp", "in_view", "anywhere")
    in_view, anywhere = near[np.abs(near[:, :1] - stamps).argmin(axis=0), 1:].T
    return {
        "least": float(np.min(uppers, where=in_view < _NEAR, initial=1.0)),
        "clear": float(np.mean(np.less(uppers, 0.5), where=anywhere > _FAR)),
    }

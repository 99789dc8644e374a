"""The runs whose answers a release is held to, and how their results are read."""

import csv
import json

import numpy as np

from hybrid_belief_ros import Slam
from hybrid_belief_ros.cli.main import main

SCORES = {"semantic.model": "scores"}
# Paths are relative to the release's folder.
CASES = {
    "paper": {},
    "literal": {"estimator": "paper", "bound": "holder", "hypotheses.policy": "fixed"},
    "scores": SCORES,
    "fitted": {"semantic.model": "model.yaml"},
    "rays_and_movers": SCORES | {"range.use": False, "objects.moving": ["person"]},
    "mounted": SCORES | {"sensor.pose": [0.3, -0.1, 0.2], "hypotheses.scope": 4.0},
} | {
    f"prior_{kind}": SCORES | {"prior": f"priors/{kind}.yaml"}
    for kind in ("independent", "pairwise", "scenes", "table")
}
SAVED = ("paper", "scores", "rays_and_movers", "mounted")
# Estimates behind a tracker may improve, so of these only the saved maps are pinned.
TRACKED = {
    "tracks": {"association": "tracks", "noise.learn": True},
    "no_ids": {"association": "none"},
    "rays": {"association": "tracks", "range.use": False},
}


def replay(case, out, *words, source="run"):
    settings = [f"--set={name}={json.dumps(value)}" for name, value in CASES[case].items()]
    command = ["replay", source, "--params", "run/params.yaml", "--no-report", "--out", out]
    assert main([*map(str, [*command, *words]), *settings]) == 0
    with (out / "objects.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    lines = (out / "beliefs.jsonl").read_text().splitlines()
    return {
        "columns": dict(enumerate(rows[0])),
        "objects": [
            {k: v if k == "object_id" else float(v or "nan") for k, v in row.items()}
            for row in rows
        ],
        "beliefs": [json.loads(line) for line in lines[::-20]],
        "trajectory": np.loadtxt(out / "trajectory.tum")[::-10].tolist(),
    }


def loaded(config, file):
    slam = Slam(config)
    slam.load(file)
    return {
        "classes": slam.classes,
        "hypotheses": slam.belief().hypotheses,
        "robot": [slam.robot().pose.tolist(), slam.robot().covariance.tolist()],
        "objects": [
            {k: np.asarray(getattr(each, k)).tolist() for k in _OBJECT} for each in slam.objects()
        ],
        "near": slam.probability_near(slam.classes[1], 3.0),
        "trajectory": slam.trajectory()[::-10].tolist(),
    }


def contents(config, file):
    """What a map that was made behind a tracker holds, whichever release solves it."""
    slam = Slam(config)
    slam.load(file)
    found = slam.associations(everything=True)
    return {
        "objects": {
            each.object_id: {
                "position": each.pose[:2].tolist(),
                "classes": each.probabilities.tolist(),
                "existence": each.existence,
                "moving": each.moving,
            }
            for each in slam.objects()
        },
        "tracks": [
            [each.track_id, each.start, each.end, each.candidates[0].object_id]
            for each in found.tracks
        ],
        "merges": [[each.absorbed, each.into] for each in found.merges],
        "noise": slam.noise(),
        "trajectory": slam.trajectory()[::10].tolist(),
    }


_OBJECT = ("object_id", "pose", "covariance", "placed", "probability_lower", "probability_upper")

"""Pins the checked-out code as a release: PYTHONPATH=.:test python test/release/record.py VERSION

Run it once, at the release's commit. What it writes is never edited.
"""

import json
import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from helpers import ROOT
from release import answers
from release.surface import surface

from hybrid_belief_ros import Config
from hybrid_belief_ros.cli.main import main


def write(name, content):
    rounded = json.loads(json.dumps(content), parse_float=lambda text: float(f"{float(text):.12g}"))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def config_of(out):
    document = yaml.safe_load((out / "params.yaml").read_text())
    return Config.from_parameters(document["/**"]["ros__parameters"])


def fit_model(scratch):
    """To a made-up classifier that is right from the front and guesses from behind."""
    rng, classes = np.random.default_rng(0), ["chair", "person", "plant", "clutter"]
    lines = [",".join(["instance", "class", "aspect", "distance", *classes])]
    for instance, aspect in np.ndindex(12, 24):
        angle = aspect * np.pi / 12
        scores = rng.dirichlet(1 + 5 * (1 + np.cos(angle)) * np.eye(4)[instance % 4])
        cells = [instance, classes[instance % 4], angle, rng.uniform(1, 5), *scores]
        lines.append(",".join(map(str, cells)))
    (scratch / "calibration.csv").write_text("\n".join(lines))
    assert main(["fit", str(scratch / "calibration.csv"), "--out", "model.yaml"]) == 0


def record_tracked_maps(scratch):
    """Each is saved in mid-run, so it holds open tracks, ghosts and someone who is walking."""
    run, maps = scratch / "tracker", {}
    assert main(["simulate", "--scenario", "tracker", "--steps", "280", "--out", str(run)]) == 0
    for case, changes in answers.TRACKED.items():
        file, out = f"maps/{case}.npz", scratch / case
        settings = [f"--set={name}={json.dumps(value)}" for name, value in changes.items()]
        words = ["replay", run, "--params", run / "params.yaml", "--out", out, "--save", file]
        assert main([*map(str, words), "--no-report", *settings]) == 0
        config = config_of(out)
        maps[case] = {"config": config.to_parameters(), "holds": answers.contents(config, file)}
    write("tracked_maps.json", maps)


def record(scratch):
    assert main(["simulate", "--out", "run", "--steps", "60"]) == 0
    assert main(["convert", "run", "--out", "input_bag"]) == 0
    shutil.copytree(ROOT / "config" / "priors", "priors")
    fit_model(scratch)
    results, maps = {}, {}
    for case in answers.CASES:
        file, out = f"maps/{case}.npz", scratch / case
        results[case] = answers.replay(case, out, *["--save", file] * (case in answers.SAVED))
        if case in answers.SAVED:
            config = config_of(out)
            maps[case] = {"config": config.to_parameters(), "gives": answers.loaded(config, file)}
    answers.replay("scores", scratch / "bag", "--bag", "--reset-at", 111)
    shutil.move(scratch / "bag" / "results_bag", "results_bag")
    write("answers.json", results)
    write("maps.json", maps)
    record_tracked_maps(scratch)
    write("surface.json", surface())


if __name__ == "__main__":
    (folder := ROOT / "test" / "data" / f"release_{sys.argv[1]}").mkdir()
    os.chdir(folder)
    with TemporaryDirectory() as name:
        record(Path(name))

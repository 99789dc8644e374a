import csv
import json
import re
import time
from pathlib import Path

import numpy as np
import pytest

from hybrid_belief_ros import Slam

ROOT = Path(__file__).parents[1]


def long(*cases):
    """Cases of a parametrised test that only `make test-long` runs."""
    return [pytest.param(each, marks=pytest.mark.long) for each in cases]


def estimate(config, frames, **options):
    slam = Slam(config, **options)
    for frame in frames:
        slam.update(frame)
    return slam


def positions(slam):
    return np.array([each.pose[:2] for each in slam.objects()])


def probabilities(slam):
    return np.array([each.probabilities for each in slam.objects()])


def read_objects(out):
    """Id to (x, y), and id to the class probabilities."""
    with (out / "objects.csv").open(encoding="utf-8") as file:
        rows = {name: np.array(row[:-3], float) for name, *row in list(csv.reader(file))[1:]}
    return {k: row[:2] for k, row in rows.items()}, {k: row[3:] for k, row in rows.items()}


def read_beliefs(out):
    return [json.loads(line) for line in (out / "beliefs.jsonl").read_text().splitlines()]


def assert_near(actual, expected, tolerance):
    assert actual.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(actual[name], value, atol=tolerance, rtol=0, err_msg=name)


def wait_until_loaded(process, library):
    while not re.search(library, Path(f"/proc/{process.pid}/maps").read_text()):
        assert process.poll() is None
        time.sleep(0.005)

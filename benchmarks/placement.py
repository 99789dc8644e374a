"""How often a reference object lies within the radius that the report states for it."""

import json
import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .map_score import MapScore
from .measure import heading, quietly, row

_RECORDINGS = "detections/*", "loops/dlr", "loops/nclt", "faults/control", "faults/mono_camera"


def coverage(recording: Path, out: Path) -> None:
    """Prints a row. Objects are matched and aligned as on the scoreboard."""
    source = recording / "bag" if (recording / "bag").exists() else recording
    quietly("configure", source, "--out", params := out.with_suffix(".yaml"))
    quietly("replay", source, "--params", params, "--out", out)
    page = (out / "report.html").read_text("utf-8")
    (data,) = re.findall(r'type="application/json">(.*?)</script>', page)
    score = MapScore.of(recording, out)
    objects = np.array(json.loads(data)["moments"][-1]["objects"])[score.match(0.5)[0]]
    stated = np.array([each["within"] for each in objects])
    ellipse = np.array([np.hypot(*np.transpose(each["axes"])).max() for each in objects])
    shares = (f"{np.mean(score.misses <= each):.0%}" for each in (stated, ellipse))
    medians = (f"{np.median(each):.2f}" for each in (score.misses, stated))
    row(recording.name, len(objects), *medians, *shares)


def main() -> None:
    if not (data := os.environ.get("HYBRID_BELIEF_DATA")):
        return
    heading(
        "Recording",
        "Objects",
        "Median error (m)",
        "Median stated radius (m)",
        "Within that radius",
        "Within the ellipse's long axis",
    )
    for recording in (each for pattern in _RECORDINGS for each in sorted(Path(data).glob(pattern))):
        with TemporaryDirectory() as folder:
            coverage(recording, Path(folder, "results"))

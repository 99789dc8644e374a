"""report.html: one file that needs no network."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from ..core import se2
from ..core.arrays import Floats
from ..core.outputs import Belief, ObjectBelief
from ..core.spelling import spelt_as
from ..core.version import version
from ..display.view import ClassColours
from ..messages import style
from ..recordings.truth import Truth
from .history import History, Moment
from .journey import Journey, accuracy
from .scoring import Errors

_MOST_POINTS = 2000
_MOST_HYPOTHESES, _MOST_DIFFERENCES = 8, 6
_BREAK = 20  # A step of so many seconds, and so many usual steps, was not driven.
_SCRIPTS = "common.js", "map.js", "object.js", "page.js"


@dataclass(frozen=True, eq=False)
class Run:
    """All that a report is written from."""

    title: str
    history: History
    classes: Sequence[str]
    health: Mapping[str, Any]
    parameters: Mapping[str, Any]
    truth: Truth
    errors: Errors
    notes: Sequence[str]
    """How it scored against the truth, or why it could not be scored."""
    learned: Mapping[str, str] = field(default_factory=dict)


def write_report(path: Path, run: Run) -> None:
    """Users' text reaches the page as JSON, and the script never puts it into markup."""
    assets = files(__package__)
    page = Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
        data=json.dumps(_data(run), separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script="\n".join(assets.joinpath(each).read_text("utf-8") for each in _SCRIPTS),
    )
    path.write_text(page, encoding="utf-8")


def _data(run: Run) -> dict[str, Any]:
    history, last, aligned = run.history, run.history.moments[-1], run.errors.map_T_truth
    journey = Journey(history.log, last.path, last.associations)
    views = {each.object_id: journey.views(each) for each in last.objects}
    nearest = {name: each.nearest for name, each in views.items()}
    true_path = run.truth.trajectory[:, 1:3]
    return {
        "title": run.title,
        "version": version(),
        "classes": run.classes,
        "colours": _colours(run.classes, last.objects),
        "style": {
            name.lower(): getattr(style, name)
            for name in ("BOUND", "NAIVE", "PRUNED", "NEUTRAL", "OPEN", "DISPUTED", "REAL")
        },
        "series": _envelope(history.series.array).T.tolist(),
        "moments": [_moment(o, nearest, o is last) for o in history.moments],
        "details": [
            {
                "id": name,
                "sides": each.seconds.round(2).tolist() if each.seconds.any() else None,
                "nearest": round(each.nearest, 2) if each.seconds.any() else None,
                "history": [
                    (round(stamp, 2), [(c, round(p, 3)) for c, p in top if p > 1e-3])
                    for stamp, top in history.classes[name].points
                ],
            }
            for name, each in views.items()
        ],
        "metres": journey.metres,
        "odometry": _line(journey.odometry(), _MOST_POINTS),
        "loops": [
            {"stamp": stamp, "from": place.round(3).tolist(), "id": name}
            for stamp, place, name in journey.loop_closures(last.objects)
        ],
        "health": run.health,
        "notes": [*dict.fromkeys(history.notes), *run.notes],
        "learned": list(run.learned.items()),
        "trueClasses": [(name, spelt_as(c, run.classes)) for name, c in run.truth.classes.items()],
        "truePath": None
        if aligned is None
        else _line(se2.transform(aligned, true_path), _MOST_POINTS),
        "parameters": [(n, json.dumps(v, ensure_ascii=False)) for n, v in run.parameters.items()],
    }


def _colours(classes: Sequence[str], objects: Sequence[ObjectBelief]) -> list[str]:
    """The commonest classes get the colours that are easiest to tell apart."""
    ranked = [style.likeliest(each, 2) for each in objects]
    counts = (Counter(c for top in ranked for c, _ in top[rank : rank + 1]) for rank in (0, 1))
    given = ClassColours().assign(classes, (classes[c] for o in counts for c, _ in o.most_common()))
    return [given.get(name, style.NEUTRAL) for name in classes]


def _envelope(series: Floats) -> Floats:
    """Thins a long series so that no bound is drawn tighter than it was."""
    if len(series) <= _MOST_POINTS:
        return series
    starts = np.linspace(0, len(series), _MOST_POINTS, endpoint=False).astype(int)
    is_lower = np.array([True, True, False, False, True, False])
    return np.where(
        is_lower, np.minimum.reduceat(series, starts), np.maximum.reduceat(series, starts)
    )


def _line(points: Floats, most: int) -> list[list[float]]:
    chosen = np.linspace(0, len(points) - 1, min(len(points), most)).round().astype(int)
    return points[chosen].T.round(3).tolist()


def _path(path: Floats, most: int) -> list[list[float | None]]:
    """Broken wherever time jumps, as it does between a loaded map's run and this one."""
    stamps, *axes = _line(path[:, :3], most)
    steps = np.abs(np.diff(stamps))
    breaks = 1 + np.flatnonzero(steps > _BREAK * max(np.median(steps) if len(steps) else 0, 1))
    gaps = np.full(len(breaks), None)
    return [np.insert(np.array(each, object), breaks, gaps).tolist() for each in axes]


def _moment(moment: Moment, nearest: Mapping[str, float], is_last: bool) -> dict[str, Any]:
    return {
        "stamp": moment.belief.stamp,
        "path": _path(moment.path, 2 * _MOST_POINTS if is_last else 500),
        "lost": moment.is_lost,
        "objects": [_object(o, nearest.get(o.object_id, math.nan)) for o in moment.objects],
        "belief": _belief(moment.belief),
        "links": [
            np.round([start, end.pose[:2]], 3).tolist()
            for start, end, _ in style.open_links(moment.objects, moment.associations)
        ],
    }


def _belief(belief: Belief) -> dict[str, Any] | None:
    """The best hypotheses for the page, each as its classes at the objects where they differ."""
    if not (shown := belief.hypotheses[:_MOST_HYPOTHESES]) or not belief.objects:
        return None
    differing = (n for o in shown for n, c in enumerate(o.classes) if c != shown[0].classes[n])
    disputed = list(dict.fromkeys(differing))[:_MOST_DIFFERENCES]
    if len(belief.objects) <= _MOST_DIFFERENCES:
        disputed = list(range(len(belief.objects)))
    return {
        "covered": len(belief.objects),
        "retained": len(belief.hypotheses),
        "best": style.at_least(shown[0].probability_lower),
        "pruned": style.at_most(belief.pruned_mass_upper),
        "certified": belief.certified,
        "disputed": [belief.objects[n] for n in disputed],
        "hypotheses": [
            {
                "probability": style.percent_between(o.probability_lower, o.probability_upper),
                "classes": [o.classes[n] for n in disputed],
            }
            for o in shown
        ],
    }


def _object(belief: ObjectBelief, nearest: float) -> dict[str, Any]:
    outline = style.ellipse(belief.pose, belief.covariance, corners=4)
    within = accuracy(belief, nearest)
    return {
        "id": belief.object_id,
        "pose": belief.pose.round(5).tolist(),
        "axes": (outline[:2] - belief.pose[:2]).round(3).tolist(),
        "within": math.ceil(100 * within) / 100,
        "heading": style.has_heading(belief),
        # What moves or is new is no landmark, but its range may place it well.
        "placed": bool(belief.placed or within < nearest / 2),
        "z": belief.z and round(belief.z, 3),
        "box": belief.box and np.round(belief.box, 3).tolist(),
        "existence": round(belief.existence, 4),
        "moving": round(belief.moving, 4),
        "top": [(c, float(f"{p:.4g}")) for c, p in style.likeliest(belief, 3)],
    }

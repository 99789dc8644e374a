"""report.html: one file that needs no network."""

import json
from collections.abc import Mapping, Sequence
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
from ..messages import style
from ..recordings.truth import Truth
from .history import History, Moment
from .scoring import Errors

_MOST_POINTS = 2000


def write_report(
    path: Path,
    title: str,
    history: History,
    classes: Sequence[str],
    health: Mapping[str, Any],
    parameters: Mapping[str, Any],
    truth: Truth,
    errors: Errors,
    summary: Sequence[str],
) -> None:
    """Users' text reaches the page as JSON, and the script never puts it into markup."""
    series, aligned = history.series.array, errors.map_T_truth
    data = {
        "title": title,
        "classes": classes,
        "colours": [style.class_colour(c) for c in range(len(classes))],
        "style": {
            "bound": style.BOUND,
            "naive": style.NAIVE,
            "pruned": style.PRUNED,
            "neutral": style.NEUTRAL,
            "open": style.OPEN,
            "real": style.REAL,
        },
        "series": _envelope(series).T.tolist(),
        "moments": [_moment(each) for each in history.moments],
        "health": health,
        "errors": summary,
        "trueClasses": [(name, spelt_as(c, classes)) for name, c in truth.classes.items()],
        "truePath": None
        if aligned is None
        else _line(se2.transform(aligned, truth.trajectory[:, 1:3]), _MOST_POINTS),
        "parameters": [
            (name, json.dumps(value, ensure_ascii=False)) for name, value in parameters.items()
        ],
    }
    assets = files(__package__)
    page = Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script=assets.joinpath("page.js").read_text("utf-8"),
    )
    path.write_text(page, encoding="utf-8")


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


def _moment(moment: Moment) -> dict[str, Any]:
    belief = moment.belief
    return {
        "stamp": belief.stamp,
        "path": _line(moment.path[:, 1:3], 500),
        "objects": [_object(each) for each in moment.objects],
        "status": _status(belief),
        "links": [
            (np.round([start, end.pose[:2]], 3).tolist(), round(probability, 2))
            for start, end, probability in style.open_links(moment.objects, moment.associations)
        ],
        "loops": sorted(style.closed_loops(moment.associations)),
    }


def _status(belief: Belief) -> list[str]:
    if not belief.hypotheses:
        return []
    best = f"best hypothesis {style.at_least(belief.hypotheses[0].probability_lower)}"
    return [
        f"{best}, certified best" if belief.certified else best,
        f"pruned mass {style.at_most(belief.pruned_mass_upper)}",
    ]


def _object(belief: ObjectBelief) -> dict[str, Any]:
    outline = style.ellipse(belief.pose, belief.covariance, corners=4)
    return {
        "id": belief.object_id,
        "pose": belief.pose.round(3).tolist(),
        "axes": (outline[:2] - belief.pose[:2]).round(3).tolist(),
        "heading": style.has_heading(belief),
        "placed": belief.placed,
        "z": belief.z and round(belief.z, 3),
        "box": belief.box and np.round(belief.box, 3).tolist(),
        "existence": round(belief.existence, 4),
        "moving": round(belief.moving, 4),
        "top": [(c, float(f"{p:.6g}")) for c, p in style.likeliest(belief, 3)],
    }

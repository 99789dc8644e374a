"""A fitted model as YAML. docs/formats.md describes the format."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..core import parsers
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError, require
from ..files.staging import staged_file
from ..files.text import parse_yaml, read_yaml_text
from .confidence import Confidence
from .fitted_model import Blend, FittedModel

_FORMAT, _VERSION = "hybrid_belief_ros model", 3
_LARGEST_WEIGHT = 100.0


def write_model(path: Path, model: FittedModel) -> None:
    rounded = np.vectorize(lambda value: float(f"{value:.4g}"))
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "classes": list(model.classes),
        "blend": {name: round(value, 6) for name, value in asdict(model.blend).items()},
        "confidence": {name: round(value, 6) for name, value in asdict(model.confidence).items()},
        "distances": model.distances.tolist(),
        "trust": model.trust.round(6).tolist(),
        "surest": round(model.surest, 6),
        "correction": model.correction.round(4).tolist(),
        "expected": rounded(model.expected).tolist(),
    }
    with staged_file(path) as staged, staged.open("w", encoding="utf-8") as file:
        yaml.safe_dump(
            document, file, default_flow_style=None, sort_keys=False, allow_unicode=True, width=120
        )


def read_model(path: Path) -> FittedModel:
    document = parse_yaml(read_yaml_text(path), str(path))
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise HybridBeliefError(f"{path}: not a model file; make one with `hybrid-belief fit`")
    if document.get("version") not in ("1", "2", str(_VERSION)):
        raise HybridBeliefError(
            f"{path}: format version {document.get('version')} needs a newer release"
        )
    part = "classes"
    try:
        classes = parsers.names().parse(document[part])
        part = "blend"
        blend = Blend(
            *(parsers.number(least=0, most=100).parse(document[part][k]) for k in asdict(Blend()))
        )
        require(blend.fallback < 1)
        part, confidence = "confidence", Confidence()
        if document["version"] != "1":
            line = parsers.number(least=-100, most=100)
            confidence = Confidence(*(line.parse(document[part][k]) for k in asdict(confidence)))
        part = "distances"
        distances = np.array([parsers.number(above=0).parse(each) for each in document[part]])
        require(len(distances) and (np.diff(distances) > 0).all())
        part = "expected"
        rows = [[list(cell) for cell in side] for table in document[part] for side in table[:360]]
        count = len(classes)
        expected = np.array(rows, dtype=float).reshape(count, -1, len(distances), count)
        require(expected.size and (expected > 0).all())
        require(np.allclose(expected.sum(axis=-1), 1, atol=0.01))
        # Older versions have no correction. Their trust is one, or zero if the blend is the
        # default.
        trust = np.full(len(distances), float(blend != Blend()))
        correction, surest = np.zeros((len(distances), 2 * count + 1, count)), 1.0
        if document["version"] not in ("1", "2"):
            part = "trust"
            trust = _array(document[part], trust.shape, 0.0, 1.0)
            part = "surest"
            surest = parsers.number(least=0, most=1).parse(document[part])
            part = "correction"
            correction = _array(document[part], correction.shape, -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    except (KeyError, TypeError, ValueError):
        raise HybridBeliefError(f"{path}: `{part}` is missing or damaged") from None
    return FittedModel(classes, distances, expected, blend, correction, trust, surest, confidence)


def _array(value: Any, shape: tuple[int, ...], least: float, most: float) -> Floats:
    """Lengths are checked on the way down, as YAML's aliases can make a small file a vast array."""
    require(isinstance(value, list) and len(value) == shape[0])
    if len(shape) > 1:
        return np.array([_array(each, shape[1:], least, most) for each in value])
    return np.array(list(map(parsers.number(least=least, most=most).parse, value)))

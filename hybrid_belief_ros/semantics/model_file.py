"""A fitted model as YAML. docs/fitting.md describes the format."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import yaml

from ..core import parsers
from ..core.errors import HybridBeliefError, require
from ..files.staging import staged_file
from ..files.text import parse_yaml, read_yaml_text
from .confidence import Confidence
from .fitted_model import Blend, FittedModel

_FORMAT, _VERSION = "hybrid_belief_ros model", 2


def write_model(path: Path, model: FittedModel) -> None:
    rounded = np.vectorize(lambda value: float(f"{value:.4g}"))
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "classes": list(model.classes),
        "blend": {name: round(value, 6) for name, value in asdict(model.blend).items()},
        "confidence": {name: round(value, 6) for name, value in asdict(model.confidence).items()},
        "distances": model.distances.tolist(),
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
    if document.get("version") not in ("1", str(_VERSION)):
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
    except (KeyError, TypeError, ValueError):
        raise HybridBeliefError(f"{path}: `{part}` is missing or damaged") from None
    return FittedModel(classes, distances, expected, blend, confidence)

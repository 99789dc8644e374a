"""Fitting a `Confidence` to detections that are labelled real or not."""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.optimize import minimize

from ..core.arrays import Floats, Indices, Mask
from .confidence import Confidence

_FOLDS = 5
_SIGNIFICANCE = 2.0  # A gain is significant if it exceeds this many standard errors.


@dataclass(frozen=True, eq=False)
class Detections:
    """Labelled detections.

    Each has the index of its object, its confidence and whether it is real.
    """

    instance: Indices
    confidence: Floats
    is_real: Mask


@dataclass(frozen=True)
class ConfidenceFit:
    """A fitted confidence calibration, and how it did in cross-validation."""

    confidence: Confidence
    """The fitted calibration if it is significantly better than the default, and else the
    default."""
    held_out: dict[str, float]
    """Each method's log loss on held-out objects."""


def is_clear_gain(gains: Floats, instance: Indices) -> bool:
    """Whether the mean gain is significant, by a standard error that is clustered by object."""
    totals = np.bincount(instance, gains)
    counts = np.bincount(instance)
    error = np.linalg.norm(totals - counts * gains.mean()) / len(gains)
    return bool(gains.mean() > _SIGNIFICANCE * error + 1e-3)


def fit_confidence(data: Detections, seed: int) -> ConfidenceFit:
    folds = np.random.default_rng(seed).permutation(data.instance.max() + 1)[data.instance] % _FOLDS
    fitted = np.empty(len(folds))
    default = _losses(Confidence(), data)
    for fold in range(_FOLDS):
        fitted[folds == fold] = _losses(_best(data, folds != fold), data)[folds == fold]
    base_rate = Confidence(0.0, Confidence(1.0).log_odds(data.is_real.mean()))
    losses = {"base rate": _losses(base_rate, data), "default": default, "fitted": fitted}
    chosen = (
        _best(data, folds >= 0) if is_clear_gain(default - fitted, data.instance) else Confidence()
    )
    return ConfidenceFit(chosen, {name: float(each.mean()) for name, each in losses.items()})


def _losses(line: Confidence, data: Detections) -> Floats:
    return np.logaddexp(0.0, np.where(data.is_real, -1, 1) * line.log_odds(data.confidence))


def _best(data: Detections, chosen: Mask) -> Confidence:
    start = np.array(astuple(Confidence()))

    def loss(values: Floats) -> float:
        return _losses(Confidence(*values), data)[chosen].sum() + ((values - start) ** 2).sum() / 8

    return Confidence(*minimize(loss, start, bounds=[(0, 10), (-20, 20)]).x.tolist())

"""The semantic half of an update: from a frame's classifier output to `log_psi`."""

from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from .. import se2
from ..arrays import Floats
from ..config import Config
from ..geometry.graph import GeometryUpdate
from ..geometry.keyframes import Place
from ..inputs import Frame
from .estimator import Estimator
from .evidence import Evidence
from .heading import SECTORS
from .model import Model

_SECTOR_CENTRES = (np.arange(SECTORS) + 0.5) * 2 * np.pi / SECTORS - np.pi


def score_vector(scores: Mapping[str, float], classes: Sequence[str]) -> Floats:
    """Probabilities that sum to one.

    What top-k scores leave over is shared by the other classes, none getting more than the k-th.
    """
    vector = np.fromiter(map(scores.get, classes, repeat(0.0)), float, len(classes))
    total = vector.sum()
    if total < 1 - 1e-9 and (unlisted := vector == 0).any():
        vector[unlisted] = min((1 - total) / unlisted.sum(), vector[~unlisted].min())
        total = vector.sum()
    return vector / total


class Semantics:
    def __init__(self, config: Config, model: Model, classes: Sequence[str]) -> None:
        self._classes, self._sampled = classes, model.sampled
        self.evidence = Evidence(config, model, len(classes))
        self.estimator = Estimator(
            config.estimator == "robust", config.samples, len(classes), self.evidence.tracks
        )

    def add(self, frame: Frame, index: Mapping[str, int], place: Place) -> None:
        self.evidence.grow(len(index))
        for each in frame.classifications:
            scores = score_vector(each.scores, self._classes)
            self.evidence.add(
                index[each.object_id], scores, frame.stamp, place.keyframe, place.offset
            )

    def rescore(self, geometry: GeometryUpdate) -> list[int] | None:
        """Returns the objects whose `log_psi` has changed, or None if all have."""
        evidence, coupling = self.evidence, self.estimator.coupling
        evidence.invalidate(geometry.moved_objects, geometry.moved_keyframes)
        if geometry.complete:
            evidence.unfold(range(len(evidence.tracks)))
        elif not self._sampled:  # Samples of old poses are gone, but their estimates are not.
            evidence.unfold(geometry.replaced_objects)
        changed = evidence.rescore(geometry.draw, geometry.settled, self.estimator.needs_mean_only)
        self.estimator.update(changed)
        return changed if self.estimator.coupling == coupling else None

    def heading(self, index: int, probabilities: Floats) -> tuple[float, float, Floats]:
        """An object's circular mean, variance and sectors, given its class probabilities."""
        evidence = self.evidence.tracks[index].likelihood
        cos, sin = probabilities @ evidence.resultant
        sectors, length = probabilities @ evidence.sectors, np.hypot(cos, sin)
        mean = float(np.arctan2(sin, cos)) if length > 1e-6 else 0.0
        if length > 0.95:  # Narrower than the sectors can tell.
            return mean, max(-2 * float(np.log(length)), 0.0), sectors
        return mean, float(sectors @ se2.wrap(_SECTOR_CENTRES - mean) ** 2), sectors

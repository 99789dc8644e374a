"""The running map: the objects, and each stage's belief about them. A load replaces it whole."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..association.known import Known
from ..belief.hypotheses import Hypotheses
from ..belief.prior_file import PriorFile
from ..core import limits
from ..core.config import Config
from ..core.errors import HybridBeliefError, suggestion
from ..core.inputs import Frame
from ..core.objects import Assigned, ObjectList
from ..core.outputs import ObjectBelief
from ..geometry.graph import Graph
from ..semantics.mobility import Mobility
from ..semantics.model import Model
from ..semantics.stage import Semantics


class HybridMap:
    def __init__(
        self, config: Config, model: Model, prior: PriorFile, classes: Sequence[str]
    ) -> None:
        self.config, self.model, self.prior = config, model, prior
        self.objects, self.stamp = ObjectList(), -math.inf
        self.association = Known()
        self.mobility = Mobility(config.objects_moving)
        self.geometry = Graph(config, self.objects, config.samples if model.sampled else 0)
        self.name_classes(classes)

    def emptied(self, classes: Sequence[str] = ()) -> "HybridMap":
        return HybridMap(self.config, self.model, self.prior, self.classes or classes)

    def name_classes(self, classes: Sequence[str]) -> None:
        """Until there are some, every object is of one nameless class."""
        if len(classes) > limits.CLASSES or not all(0 < len(c) <= limits.NAME for c in classes):
            raise HybridBeliefError(
                f"there may be {limits.CLASSES} classes, named by 1 to {limits.NAME} characters"
            )
        config, columns = self.config, tuple(classes) or ("",)
        for name in set(config.objects_moving) - set(classes) if classes else ():
            raise HybridBeliefError(
                f"objects.moving has the unknown class {name!r}{suggestion(name, classes)}"
            )
        prior = (self.prior if classes else PriorFile("")).for_classes(columns)
        self.classes = tuple(classes)
        self.hypotheses = Hypotheses(
            prior, columns, config.holder_exponent if config.bound == "holder" else None
        )
        self.semantics = Semantics(config, self.objects, self.model, columns)

    def associate(self, frame: Frame) -> Assigned:
        """Says which object each sighting is of, and brings the list of objects up to date."""
        if frame.sensor and (sources := self.association.misplaced(frame.sensor)):
            self.semantics.discard(sources)
            for name in self.geometry.discard(sources):
                self._remove(name)
        seen = self.association.assign(frame)
        self.objects.add(seen.sources)
        return seen

    def score_hypotheses(self, changed: Sequence[int] | None) -> None:
        """Brings them up to date with the geometry and the `changed` objects' evidence."""
        ids, radius = self.objects.ids, self.config.hypotheses_scope
        scope = self.geometry.near_robot(radius) if radius else np.arange(len(ids))
        positions = self.geometry.positions()
        self.hypotheses.update(ids, positions, scope, self.semantics.log_psi, changed)

    def object_beliefs(self) -> list[ObjectBelief]:
        (lower, upper), named, result = self.hypotheses.marginals(), slice(len(self.classes)), []
        for name, n in self.objects.index.items():
            position, covariance, placed = self.geometry.snapshot().position(name)
            yaw, variance, sectors = self.semantics.heading(name, upper[n] / upper[n].sum())
            pose, bounds = np.append(position, yaw), (lower[n, named], upper[n, named])
            covariance = block_diag(covariance, variance)
            samples = self.semantics.effective_samples(n)
            more = self.geometry.snapshot().extent(name)._asdict()
            more["moving"] = float(self.geometry.snapshot().moves(name))
            result.append(
                ObjectBelief(name, pose, covariance, placed, *bounds, sectors, samples, **more)
            )
        return result

    def _remove(self, name: str) -> None:
        for stage in self.geometry, self.semantics, self.objects:
            stage.remove(name)
        self.mobility.votes.pop(name, None)

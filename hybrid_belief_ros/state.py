"""The map, which a reset or a load replaces as one piece."""

import math
from collections.abc import Sequence

import numpy as np

from . import limits, se2
from .arrays import Indices
from .belief.hypotheses import Hypotheses
from .config import Config
from .errors import HybridBeliefError, suggestion
from .geometry.graph import Graph
from .geometry.resumption import Resumption
from .geometry.snapshot import Snapshot
from .io.prior_file import PriorFile
from .semantics.mobility import Mobility
from .semantics.model import Model
from .semantics.update import Semantics


class State:
    def __init__(
        self, config: Config, model: Model, prior: PriorFile, classes: Sequence[str]
    ) -> None:
        self.config, self.model, self.prior = config, model, prior
        self.graph = Graph(config, config.samples if model.sampled else 0)
        self.mobility = Mobility(config.objects_moving)
        self.stamp = -math.inf
        self.resumption: Resumption | None = None
        self._snapshot: Snapshot | None = None
        self.name_classes(classes)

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
        self.semantics = Semantics(config, self.model, columns)

    def rescore(self, changed: Sequence[int] | None) -> None:
        """Brings the hypotheses up to date with the graph and these objects' evidence."""
        names, self._snapshot = tuple(self.graph.landmarks.index), None
        self.hypotheses.update(
            names, self.graph.positions(), self._scope(), self.semantics.estimator.log_psi, changed
        )

    def snapshot(self) -> Snapshot:
        if self.graph.keyframes.head < 0:
            raise HybridBeliefError("no frame has been received yet")
        if self._snapshot is None:
            self._snapshot = Snapshot(self.graph)
        return self._snapshot

    def _scope(self) -> Indices:
        graph, radius = self.graph, self.config.hypotheses_scope
        if not radius:
            return np.arange(len(graph.landmarks.items))
        robot = se2.transform(graph.keyframes.map_T_odom(), graph.keyframes.odom_T_base[:2])
        positions = graph.positions()
        for n in np.flatnonzero(np.isnan(positions[:, 0])):
            positions[n] = graph.landmarks.position(graph.landmarks.items[n])
        return np.flatnonzero(np.hypot(*(positions - robot).T) <= radius)

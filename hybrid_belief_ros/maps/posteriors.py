"""The posterior over the classes of a few objects, without going through all the others."""

from collections.abc import Sequence

import numpy as np

from ..belief.posterior import Posterior
from ..belief.priors import Part, Prior
from ..core.arrays import Floats, Indices
from ..core.objects import Column, ObjectList
from ..geometry.graph import Graph
from ..semantics.stage import Semantics


class Posteriors:
    """Finds the *part* of the map that some objects need: they and all the prior ties to them.

    Nothing is approximated. The other objects either cancel out, or only give evidence on the type
    of scene, which is cached as one term for each object.
    """

    def __init__(
        self, prior: Prior, objects: ObjectList, geometry: Graph, semantics: Semantics
    ) -> None:
        self._prior, self._objects = prior, objects
        self._geometry, self._semantics = geometry, semantics
        self.hidden = np.zeros(0, dtype=bool)
        """By object, whether it is still an unconfirmed track. The class prior ignores those, so a
        false detection cannot change what its neighbours are believed to be.
        """
        self._scene_terms: Column | None = None
        if scenes := prior.scene_count:
            self._scene_terms = objects.column(np.zeros(scenes))

    def note(self, changed: Sequence[int] | None) -> None:
        """Refreshes the scene terms of the objects whose evidence has changed. None is all."""
        if self._scene_terms and not self._semantics.is_coupled:
            own = np.arange(len(self.hidden)) if changed is None else np.array(changed, np.intp)
            names, log_psi = self._objects.names(own), self._semantics.log_psi(own)[0]
            self._scene_terms.array[own] = self._prior.scene_terms(names, log_psi)

    def whole(self) -> Part:
        return Part(np.arange(len(self.hidden)), self._prior.links(self.positions))

    def part(self, objects: Indices) -> Part:
        """The part for these sorted objects, or the whole map if the samples couple all."""
        if self._semantics.is_coupled:
            return self.whole()
        part = self._prior.part(objects, self._objects.index, self.positions)
        if self._scene_terms is None:
            return part
        is_outside = ~self.hidden
        is_outside[part.members] = False
        return part._replace(log_scenes=tuple((is_outside @ self._scene_terms.array).tolist()))

    def posterior(self, objects: Indices) -> tuple[Posterior, Indices]:
        """A posterior that covers these sorted objects, and their indices in it."""
        part = self.part(objects)
        form = self._prior.over_part(self._objects.names(part.members), part)
        posterior = Posterior(form, self.log_psi(part.members), objects[:0])
        return posterior, np.searchsorted(part.members, objects)

    def marginals(self, objects: Indices) -> tuple[Floats, Floats]:
        """Lower and upper bounds `[object, class]`, over all hypotheses."""
        distinct, each = np.unique(objects, return_inverse=True)
        posterior, places = self.posterior(distinct)
        lower, upper = posterior.marginals()
        return lower[places[each]], upper[places[each]]

    def upper_bounds(self, objects: Indices) -> Floats:
        """Upper bounds `[object, class]` on the class probabilities.

        The posterior ignores a hidden object's own evidence, so that is applied here by Bayes'
        rule.
        """
        lower, upper = self.marginals(objects)
        own = self._semantics.class_likelihoods(self._objects.names(objects))
        updated = upper * own / np.maximum((lower * own).sum(axis=1, keepdims=True), 1e-300)
        return np.where(self.hidden[objects, None], np.minimum(updated, 1.0), upper)

    def log_psi(self, objects: Indices) -> Floats:
        """The log likelihoods `[sample, object, class]`, with zero for hidden objects.

        An unconfirmed track may be a mapped object, and must not count a second time under the
        prior.
        """
        return np.where(self.hidden[objects, None], 0.0, self._semantics.log_psi(objects))

    def positions(self) -> Floats:
        """`[object, (x, y)]` for the priors, with NaN for what is not placed or is hidden."""
        return np.where(self.hidden[:, None], np.nan, self._geometry.positions())

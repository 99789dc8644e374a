"""The retained set Ω_in, kept valid while objects arrive and the scope moves."""

from collections.abc import Callable, Collection, Mapping, Sequence
from operator import itemgetter

import numpy as np

from ..core import limits
from ..core.arrays import Floats, Indices, Mask, row_keys
from ..core.errors import HybridBeliefError, suggestion
from ..core.outputs import Belief, Hypothesis
from ..core.spelling import spelt_as
from .posterior import Posterior
from .priors import Part, Prior
from .search import best_completion, likeliest_classes

Assignment = Mapping[str, str]
"""A class for each of some objects, by name."""


def distinct(*hypotheses: Indices) -> Indices:
    """The rows of these arrays, in order, without repeats."""
    rows = np.vstack(hypotheses)
    return rows[list({key: i for i, key in enumerate(row_keys(rows))}.values())]


class Hypotheses:
    """The retained hypotheses, and the posterior that scores them.

    `retained[hypothesis, object in scope]` holds class indices. The *scope* is the set of objects
    that a hypothesis assigns classes to. `objects` lists those, and also any others that the prior
    couples to them, which are summed out.
    """

    def __init__(self, prior: Prior, classes: Sequence[str], holder_exponent: float | None) -> None:
        self.classes, self.objects = tuple(classes), tuple[str, ...]()
        self.prior, self._part = prior, Part(np.zeros(0, dtype=np.intp))
        self._places: dict[str, int] = {}
        nothing = np.zeros((1, 0, len(classes)))
        self.posterior = Posterior(prior.over((), ()), nothing, None, holder_exponent)
        self.retained = np.zeros((1, 0), dtype=np.intp)
        self._names: dict[bytes, tuple[str, ...]] = {}

    def update(
        self,
        ids: Sequence[str],
        part: Part,
        scope: Indices,
        log_psi: Callable[[Indices], Floats],
        changed: Sequence[int] | None = None,
    ) -> None:
        """Takes the evidence of the `changed` objects, or of all. Every index is into `ids`.

        An object that enters the scope gets its most probable class in every retained hypothesis.
        """
        old, members = self.posterior, part.members
        objects, scope = tuple(map(ids.__getitem__, members.tolist())), members.searchsorted(scope)
        same_prior = objects == self.objects and part[1:] == self._part[1:]
        self._part = part
        if changed is not None and same_prior and np.array_equal(scope, old.scope):
            if own := [self._places[name] for n in changed if (name := ids[n]) in self._places]:
                old.observe(np.array(own), log_psi(members[own]))
            return
        form = old.prior if same_prior else self.prior.over_part(objects, part)
        columns = {name: column for column, name in enumerate(self.scope_names())}
        self.objects, self._places = objects, {name: n for n, name in enumerate(objects)}
        self.posterior = Posterior(form, log_psi(members), scope, old.holder_exponent)
        was = np.array([columns.get(name, -1) for name in self.scope_names()], dtype=np.intp)
        entering = was < 0
        retained = np.zeros((len(self.retained), len(scope)), dtype=np.intp)
        retained[:, ~entering] = self.retained[:, was[~entering]]
        if entering.any():
            retained[:, entering] = likeliest_classes(self.posterior)[entering]
        self.retained = distinct(retained)

    def belief(self, stamp: float, effective_samples: float) -> Belief:
        retained = self.retained if any(self.classes) else self.retained[:0]
        scores = self.posterior.score(retained)
        names = self.class_names(retained)
        found = map(Hypothesis, names, scores.lower.tolist(), scores.upper.tolist())
        return Belief(
            stamp,
            self.scope_names(),
            tuple(sorted(found, key=itemgetter(1, 2), reverse=True)),
            scores.pruned_lower,
            scores.pruned_upper,
            scores.exact,
            self.posterior.certified(retained),
            effective_samples,
        )

    @property
    def scope(self) -> Indices:
        """The objects in scope, as indices into the whole map."""
        return self._part.members[self.posterior.scope]

    def mask(self, classes: Sequence[str]) -> Mask:
        return np.isin(range(len(self.classes)), [self.class_index(name) for name in classes])

    def export(self) -> dict[str, Floats]:
        return {"scope": self.scope.astype(float), "retained": self.retained.astype(float)}

    def edit(self, add: Sequence[Assignment], remove: Sequence[Assignment], clear: bool) -> None:
        """Applies all of a change that has passed `check`, or raises and applies none."""
        retained = self.retained[:0] if clear else self.retained
        retained = retained[~self.agreeing(retained, remove)]
        if len(retained) + len(add) > limits.HYPOTHESES:
            raise HybridBeliefError(f"at most {limits.HYPOTHESES} hypotheses can be retained")
        self.retained = distinct(retained, self.completed(add))

    def check(self, assignments: Sequence[Assignment], objects: Collection[str]) -> None:
        """Raises if an assignment names an unknown class, or an id not in the map's `objects`."""
        for name in {name for each in assignments for name in each if name not in objects}:
            raise HybridBeliefError(f"unknown object {name!r}{suggestion(name, objects)}")
        for name in {name for each in assignments for name in each.values()}:
            self.class_index(name)

    def completed(self, assignments: Sequence[Assignment]) -> Indices:
        """The best hypothesis that agrees with each assignment on the objects in scope."""
        scope, rows = self.posterior.scope.tolist(), []
        for given in map(self._indices, assignments):
            whole = len(given) == len(scope)
            rows.append(
                [given[n] for n in scope] if whole else best_completion(self.posterior, given)
            )
        return np.array(rows, dtype=np.intp).reshape(len(rows), len(scope))

    def agreeing(self, hypotheses: Indices, assignments: Sequence[Assignment]) -> Mask:
        """Which hypotheses agree with at least one of the assignments on every object it names."""
        result = np.zeros(len(hypotheses), dtype=bool)
        for assignment in assignments:
            if len(given := self._indices(assignment)) == len(assignment):
                columns = np.searchsorted(self.posterior.scope, list(given))
                result |= (hypotheses[:, columns] == list(given.values())).all(axis=1)
        return result

    def scope_names(self) -> tuple[str, ...]:
        return tuple(map(self.objects.__getitem__, self.posterior.scope.tolist()))

    def class_names(self, hypotheses: Indices) -> list[tuple[str, ...]]:
        """A hypothesis outlasts many updates, so the names given last time are reused."""
        keys = row_keys(hypotheses)
        known = self._names
        name = self.classes.__getitem__
        names = [
            known.get(key) or tuple(map(name, hypotheses[i].tolist())) for i, key in enumerate(keys)
        ]
        self._names = dict(zip(keys, names, strict=True))
        return names

    def class_index(self, name: str) -> int:
        if name not in self.classes and (name := spelt_as(name, self.classes)) not in self.classes:
            raise HybridBeliefError(f"unknown class {name!r}{suggestion(name, self.classes)}")
        return self.classes.index(name)

    def _indices(self, assignment: Assignment) -> dict[int, int]:
        """The assignment as a class index for each object index, leaving out those not in scope."""
        classes = {name: self.class_index(chosen) for name, chosen in assignment.items()}
        names = zip(self.posterior.scope.tolist(), self.scope_names(), strict=True)
        return {n: classes[name] for n, name in names if name in classes}

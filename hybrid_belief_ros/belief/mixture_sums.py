"""Exact sums under an independent prior, or a mixture of such priors."""

import numpy as np

from ..core.arrays import Floats, Indices
from .forms import Mixture
from .logmath import (
    log_matmul,
    log_norm,
    log_norm_of_others,
    log_product_after,
    log_product_before,
    log_product_of_others,
)
from .prefix_tree import PrefixTree, prefix_tree
from .sums import Powers


class MixtureSums:
    """The paper's exchange of sum and product, Π_n Σ_c P0(c_n = c) ψ(n, c), for each component.

    The per-object sums (the paper's s_n) are kept, so an observation costs O(S·M) for each object
    seen. A *term* is one component with one sample. Components are added up last, which is exact
    for sums and, by Minkowski's inequality, an upper bound for any other norm.
    """

    def __init__(self, prior: Mixture, log_psi: Floats, scope: Indices, powers: Powers) -> None:
        samples, objects, classes = log_psi.shape
        self.exact = len(prior.log_weights) == 1 or powers == (1.0, 1.0)
        self.order = np.arange(len(scope))
        self._prior, self._scope, self._powers = prior, scope, powers
        self._in_scope = np.isin(np.arange(objects), scope)
        self._outside = np.flatnonzero(~self._in_scope)
        # The objects whose `_log_other_classes` are out of date.
        self._stale = np.ones(objects, dtype=bool)
        self._log_weights = np.repeat(prior.log_weights, samples)
        terms = len(self._log_weights)
        self._log_mass = np.empty((terms, objects, classes))
        self._log_other_classes = np.empty((terms, objects, classes))
        self._log_object = np.empty((terms, objects))
        self.observe(np.arange(objects), log_psi)

    def observe(self, objects: Indices, log_psi: Floats) -> None:
        log_mass = self._prior.log_classes[:, None, objects] + log_psi
        log_mass = log_mass.reshape(len(self._log_weights), *log_psi.shape[1:])
        self._log_mass[:, objects] = log_mass
        self._log_object[:, objects] = log_norm(log_mass, -1, self._powers.scope)
        if self._powers.scope != self._powers.outside:
            outside = ~self._in_scope[objects]
            self._log_object[:, objects[outside]] = log_norm(
                log_mass[:, outside], -1, self._powers.outside
            )
        self._log_outside = self._log_weights + self._log_object[:, self._outside].sum(axis=1)
        self._stale[objects] = True

    def total(self) -> Floats:
        return self._by_sample(self._log_weights + self._log_object.sum(axis=1))

    def retained(self, hypotheses: Indices) -> Floats:
        log_phi = self._log_mass[:, self._scope, hypotheses].sum(axis=2)
        return self._by_sample(log_phi.T + self._log_outside)

    def pruned(self, hypotheses: Indices) -> Floats:
        if not len(hypotheses):
            return self.total()
        if len(stale := np.flatnonzero(self._stale & self._in_scope)):
            others = log_norm_of_others(self._log_mass[:, stale], self._powers.scope)
            self._log_other_classes[:, stale] = others
            self._stale[stale] = False
        # Most objects have the same class in all hypotheses. Ordered first, they form the trunk of
        # the prefix tree, which is summed once. The objects that vary form its crown.
        varies = (hypotheses != hypotheses[0]).any(axis=0)
        trunk = self._scope[~varies]
        classes = hypotheses[0, ~varies]
        crown = self._scope[varies]
        taken = self._log_mass[:, trunk, classes]
        ahead = (
            log_product_after(self._log_object[:, np.concatenate([trunk, crown])])
            + self._log_outside[:, None]
        )
        parts = [
            log_product_before(taken)
            + self._log_other_classes[:, trunk, classes]
            + ahead[:, : len(trunk)]
        ]
        if len(crown):
            around = ahead[:, len(trunk) :] + taken.sum(axis=1, keepdims=True)
            parts += self._leaving(prefix_tree(hypotheses[:, varies]), crown, around)
        return self._by_sample(log_norm(np.concatenate(parts, axis=1), 1, self._powers.scope))

    def _leaving(self, tree: PrefixTree, objects: Indices, around: Floats) -> list[Floats]:
        """The pruned mass `[term, node]` that leaves the tree at its plain nodes and forks."""
        around = log_product_before(self._log_mass[:, objects, tree.rows]) + around[:, None]
        plain = (around + self._log_other_classes[:, objects, tree.rows])[:, tree.plain]
        rows, levels = np.array([(fork.row, fork.level) for fork in tree.forks]).T
        leaving = self._log_mass[:, objects[levels]]
        for i, fork in enumerate(tree.forks):
            leaving[:, i, fork.children] = -np.inf
        return [plain, around[:, rows, levels] + log_norm(leaving, -1, self._powers.scope)]

    def marginals(self) -> tuple[Floats, Floats]:
        log_mass = self._log_mass
        if len(log_mass) > 1:  # The other objects weigh the terms. With one term they cancel.
            others = log_product_of_others(self._log_object) + self._log_weights[:, None]
            log_mass = log_mass + others[..., None]
        exact = log_norm(log_mass, 0)
        return exact, exact

    def extend(self, prefixes: Indices, past: Floats, classes: Indices) -> tuple[Floats, Floats]:
        level = prefixes.shape[1]
        longer = past[:, None] + self._log_mass[:, self._scope[level], classes].T
        ahead = past + self._log_object[:, self._scope[level + 1 :]].sum(axis=1) + self._log_outside
        return longer, log_matmul(ahead, self._log_mass[:, self._scope[level], classes])

    def _by_sample(self, log_terms: Floats) -> Floats:
        components = len(self._prior.log_weights)
        samples = len(self._log_weights) // components
        return log_norm(log_terms.reshape(*log_terms.shape[:-1], components, samples), -2)

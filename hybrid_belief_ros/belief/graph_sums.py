"""Sums under a table or pairwise prior: exact if the graph is narrow, else one-sided bounds."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Floats, Indices
from .buckets import Potential, log_expectation, multiply
from .elimination import Eliminator, elimination_order
from .forms import FactorGraph
from .logmath import log_norm, log_normalise, log_product_of_others
from .prefix_tree import prefix_tree
from .sums import Powers

TABLE_BUDGET = 2**18
"""The most entries, for each sample, in a table that elimination builds."""
_GUIDE_SWEEPS = 3


class GraphSums:
    """The `Sums` of a factor graph, by bucket elimination.

    It eliminates the objects out of scope, and then those in scope. The messages that this leaves
    bound the sum over the completions of any prefix, where a prefix assigns classes in the reverse
    of the elimination order. So one pass serves the normaliser, the pruned mass and the search.
    """

    def __init__(
        self,
        prior: FactorGraph,
        log_psi: Floats,
        scope: Indices,
        powers: Powers,
        upper: bool,
        budget: int = TABLE_BUDGET,
    ) -> None:
        _, objects, classes = log_psi.shape
        self._prior, self._upper = prior, upper
        self._width = max(2, int(math.log(budget + 0.5) / math.log(max(classes, 2))))
        self._factors = [Potential(f.objects, f.log_table[None]) for f in prior.factors]
        self._log_own = log_psi + prior.log_classes
        column = {n: i for i, n in enumerate(scope.tolist())}
        order = elimination_order(
            (f.objects for f in prior.factors), {n: n in column for n in range(objects)}
        )
        self._steps = [(n, powers.scope if n in column else powers.outside) for n in order]
        self._power = powers.scope
        self._levels = order[::-1][: len(scope)]
        self.order = np.array([column[n] for n in self._levels], dtype=np.intp)
        self._solve()

    def observe(self, objects: Indices, log_psi: Floats) -> None:
        self._log_own[:, objects] = log_psi + self._prior.log_classes[objects]
        self._solve()

    def total(self) -> Floats:
        return self._log_constant[0]

    def retained(self, hypotheses: Indices) -> Floats:
        classes = dict(zip(self._levels, hypotheses[:, self.order].T, strict=True))
        result = np.tile(self._log_constant[-1], (len(hypotheses), 1))
        for potential in [*(p for level in self._closing for p in level), *self._crossing[-1]]:
            result += potential.at(classes)
        return result

    def pruned(self, hypotheses: Indices) -> Floats:
        if not len(hypotheses):
            return self.total()
        result = self.total() - np.inf
        if not self._levels:
            return result
        tree = prefix_tree(hypotheses[:, self.order])
        every_class = np.arange(self._log_own.shape[2])
        every_row = np.arange(len(tree.rows))
        past = np.zeros((len(tree.rows), 1))
        for level in range(len(self._levels)):
            leaving = tree.plain[:, level, None] & (every_class != tree.rows[:, level, None])
            for fork in tree.forks:
                if fork.level == level:
                    leaving[fork.row] = ~np.isin(every_class, fork.children)
            longer, log_mass = self._step(tree.rows[:, :level], past, every_class)
            result = log_norm(np.vstack([result, log_mass[leaving]]), 0, self._power)
            past = longer[every_row, tree.rows[:, level]]
        return result

    def marginals(self) -> tuple[Floats, Floats]:
        """Eliminates an object's connected component once for each object, with that one last."""
        samples, objects, classes = self._log_own.shape
        links = np.array([(f.objects[0], n) for f in self._factors for n in f.objects], dtype=int)
        graph = coo_matrix((np.ones(len(links)), links.reshape(-1, 2).T), (objects, objects))
        count, component = connected_components(graph, directed=False)
        log_mass = np.empty((2, samples, objects, classes))
        log_component = np.empty((2, samples, count))
        groups: list[tuple[list[int], list[Potential]]] = [([], []) for _ in range(count)]
        for n, label in enumerate(component.tolist()):
            groups[label][0].append(n)
        for factor in self._factors:
            groups[component[factor.objects[0]]][1].append(factor)
        for label, (members, factors) in enumerate(groups):
            for n in members:
                log_mass[:, :, n] = self._all_but(n, members, factors)
            totals = log_norm(log_mass[:, :, members])
            log_component[:, :, label] = totals[0].max(axis=1), totals[1].min(axis=1)
        if samples > 1:  # The other components weigh the samples. With one sample they cancel.
            log_mass += log_product_of_others(log_component)[:, :, component, None]
        log_lower, log_upper = log_norm(log_mass, 1)
        return log_lower, log_upper

    def _all_but(self, target: int, members: list[int], factors: list[Potential]) -> list[Floats]:
        """Lower and upper bounds `[sample, class]` on the sum over the other members."""
        order = elimination_order((f.objects for f in factors), {n: n == target for n in members})
        steps = [(n, 1.0) for n in order[:-1]]
        above = replace(self._eliminator, upper=True).run(factors, steps)
        below = above if above.exact else replace(self._eliminator, upper=False).run(factors, steps)
        return [
            sum((p.aligned((target,)) for p in side.left), self._log_own[:, target])
            for side in (below, above)
        ]

    def extend(self, prefixes: Indices, past: Floats, classes: Indices) -> tuple[Floats, Floats]:
        longer, log_mass = self._step(prefixes, past, classes)
        return longer, log_norm(log_mass)

    def _step(self, prefixes: Indices, past: Floats, classes: Indices) -> tuple[Floats, Floats]:
        """The factors that each longer prefix closes, and its mass: `[prefix, class, sample]`."""
        level = prefixes.shape[1]
        chosen = {n: prefixes[:, i, None] for i, n in enumerate(self._levels[:level])}
        chosen[self._levels[level]] = classes[None]
        longer = sum((each.at(chosen) for each in self._closing[level]), past[:, None])
        ahead = sum(each.at(chosen) for each in self._crossing[level + 1])
        return longer, longer + ahead + self._log_constant[level + 1]

    def _solve(self) -> None:
        self._eliminator = Eliminator(self._log_own, self._guide(), self._width, self._upper)
        elimination = self._eliminator.run(self._factors, self._steps)
        self.exact = elimination.exact

        # With `d` objects chosen, the mass is the factors closed so far, times the messages from
        # objects not yet chosen that mention only chosen ones.
        depth = {n: i + 1 for i, (n, _) in enumerate(reversed(self._steps))}
        levels = len(self._levels)
        self._closing = [[Potential((n,), self._log_own[:, n])] for n in self._levels]
        for factor in self._factors:
            if (last := max(depth[n] for n in factor.objects)) <= levels:
                self._closing[last - 1].append(factor)
        self._crossing: list[list[Potential]] = [[] for _ in range(levels + 1)]
        self._log_constant = np.zeros((levels + 1, len(self._log_own)))
        for sender, messages in elimination.sent.items():
            for message in messages:
                if not message.objects:
                    self._log_constant[: depth[sender]] += message.log_table
                    continue
                known = max(depth[n] for n in message.objects)
                for crossing in self._crossing[known : depth[sender]]:
                    crossing.append(message)

    def _guide(self) -> Floats:
        """Rough marginals, from a few sweeps in which neighbours are taken as independent."""
        guide = np.exp(log_normalise(self._log_own))
        pairs = [multiply(n, [f]) for f in self._factors if len(f.objects) == 2 for n in f.objects]
        for _ in range(_GUIDE_SWEEPS if len(pairs) > 2 else 0):
            log_belief = self._log_own.copy()
            for pair in pairs:
                log_belief[:, pair.objects[0]] += log_expectation(pair, guide)
            guide = 0.3 * guide + 0.7 * np.exp(log_normalise(log_belief))
        return guide

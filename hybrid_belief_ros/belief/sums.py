"""What it takes to add up P0(C) Π_n ψ[s, n, c_n] over sets of hypotheses."""

from typing import NamedTuple, Protocol

from ..core.arrays import Floats, Indices


class Powers(NamedTuple):
    """The norm taken over the classes of objects in scope, and over those of the others."""

    scope: float
    outside: float


SUM = Powers(1.0, 1.0)
BEST = Powers(float("inf"), 1.0)
"""The most probable single hypothesis, with the objects out of scope summed out."""


class Sums(Protocol):
    """Sums of the unnormalised posterior over sets of hypotheses, for one form of prior.

    Every result is a logarithm with one entry for each sample. A hypothesis is one class for each
    object in scope. Unless `exact`, results are one-sided bounds, on the side that was asked for at
    construction.
    """

    exact: bool
    order: Indices
    """The columns of a hypothesis in the order in which `extend` fills them."""

    def observe(self, objects: Indices, log_psi: Floats) -> None:
        """Replaces the evidence `[sample, object, class]` of these objects."""

    def total(self) -> Floats:
        """The sum over all hypotheses, which is the normaliser, `[sample]`."""

    def retained(self, hypotheses: Indices) -> Floats:
        """The mass of each of these hypotheses, `[hypothesis, sample]`."""

    def pruned(self, hypotheses: Indices) -> Floats:
        """The sum over all hypotheses except these, `[sample]`."""

    def marginals(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds `[object, class]` on the mass of each class, over all samples.

        Each object's row has a scale of its own.
        """

    def extend(self, prefixes: Indices, past: Floats, classes: Indices) -> tuple[Floats, Floats]:
        """One step of a search from prefixes `[prefix, level]`, to each of these classes.

        `past[prefix, term]` starts as a single zero. Returns the next `past[prefix, class, term]`
        and the mass `[prefix, class]` of each longer prefix over all its completions and samples.
        """

"""Eliminating one object from a product of factors: exactly, or bounded from one side."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Indices
from .logmath import log, log_matmul, log_norm, log_normalise, peak


@dataclass(frozen=True, eq=False)
class Potential:
    """A factor of the prior, or a message left by an elimination, over the classes of `objects`."""

    objects: tuple[int, ...]
    log_table: Floats
    """`[sample, class, ...]`. The sample axis has length one if the table does not vary with it."""

    def aligned(self, objects: tuple[int, ...]) -> Floats:
        """The table with one axis for each of `objects`, which include its own."""
        axes = [1 + self.objects.index(n) for n in objects if n in self.objects]
        missing = [1 + i for i, n in enumerate(objects) if n not in self.objects]
        return np.expand_dims(self.log_table.transpose(0, *axes), tuple(missing))

    def at(self, classes: dict[int, Indices]) -> Floats:
        """The log values `[..., sample]` at these classes, whose arrays must broadcast together."""
        return np.moveaxis(self.log_table, 0, -1)[tuple(classes[n] for n in self.objects)]


def partition(bucket: list[Potential], width: int) -> list[list[Potential]]:
    """Mini-buckets of at most `width` objects each, or as many as their largest factor has."""
    groups: list[tuple[set[int], list[Potential]]] = []
    for potential in sorted(bucket, key=lambda each: -len(each.objects)):
        for objects, members in groups:
            if len(objects.union(potential.objects)) <= max(width, len(objects)):
                objects.update(potential.objects)
                members.append(potential)
                break
        else:
            groups.append((set(potential.objects), [potential]))
    return [members for _, members in groups]


def multiply(first: int, potentials: list[Potential]) -> Potential:
    """The product, with object `first` on the first class axis."""
    objects = (first, *sorted({n for each in potentials for n in each.objects} - {first}))
    table = potentials[0].aligned(objects)
    for each in potentials[1:]:
        table = table + each.aligned(objects)
    return Potential(objects, table)


def eliminate(log_own: Floats, product: Potential, power: float) -> Potential:
    """Eliminates the first object of `product`, and returns the message to its other objects.

    The message is the `power`-norm, over that object's class, of `log_own[sample, class]` times
    `product`.
    """
    table = product.log_table
    flat = table.reshape(*table.shape[:2], -1)
    if len(flat) == 1:
        result = log_matmul(log_own, flat[0], power)
    else:
        result = log_norm(log_own[..., None] + flat, 1, power)
    return Potential(product.objects[1:], result.reshape(-1, *table.shape[2:]))


def log_expectation(product: Potential, guide: Floats) -> Floats:
    """Log of the mean over all objects but the first, under `guide[sample, object, class]`."""
    shift = peak(product.log_table, None)
    table = np.exp(product.log_table - shift)
    for n in product.objects[:0:-1]:
        weights = guide[:, n].reshape(len(guide), *[1] * (table.ndim - 3), -1, 1)
        table = (table @ weights)[..., 0]
    return np.maximum(log(table), -50.0)


def bound_above(
    log_own: Floats, products: list[Potential], guide: Floats, power: float
) -> list[Potential]:
    """Weighted mini-bucket elimination (Liu and Ihler, 2011): Hölder's inequality, locally.

    Each mini-bucket's mean effect on the object is first shared out equally among them, so that
    the inequality has only their interactions to cover.
    """
    effects = [log_expectation(product, guide) for product in products]
    share = (log_own + sum(effects)) / len(products)
    return [
        eliminate(share - effect, product, power * len(products))
        for product, effect in zip(products, effects, strict=True)
    ]


def bound_below(log_own: Floats, products: list[Potential], guide: Floats) -> list[Potential]:
    """Jensen's inequality: log Σ_c f(c) ≥ E_q[log f] + H(q), for a q near the object's marginal."""
    log_q = log_normalise(log_own + sum(log_expectation(product, guide) for product in products))
    # Negligible classes get q = 0. Otherwise a zero of a factor at such a class would make the
    # whole bound zero.
    log_q = log_normalise(np.where(log_q > -30.0, log_q, -np.inf))
    q = np.exp(log_q)
    gain = np.subtract(log_own, log_q, out=np.zeros_like(q), where=q > 0)
    messages = [Potential((), np.where(q.any(axis=1), (q * gain).sum(axis=1), -np.inf))]
    for product in products:
        table = product.log_table
        flat = table.reshape(*table.shape[:2], -1)
        zeros = np.isneginf(flat)
        mean = q[:, None] @ np.where(zeros, 0.0, flat)
        if zeros.any():
            mean[q[:, None] @ zeros > 0] = -np.inf
        messages.append(Potential(product.objects[1:], mean.reshape(-1, *table.shape[2:])))
    return messages

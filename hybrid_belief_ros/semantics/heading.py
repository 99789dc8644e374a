"""Integrating an object's heading out of its likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e

from ..belief.logmath import log_norm
from ..core.arrays import Floats, Indices
from ..core.viewpoints import HeadingPrior

SECTORS = 36
CENTRES = (np.arange(SECTORS) + 0.5) * 2 * np.pi / SECTORS - np.pi
# The grid's step, in widths of the sharpest possible peak. The error is then below 4e-4.
_SPACING = 1.5
_LARGEST_GRID = 8 * SECTORS
_NEGLIGIBLE = 18.0  # Nats below the peak.
_SPLIT = 16  # The usual largest number of parts that an arc is split into at once.

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One object's class likelihood with its heading integrated out, and its heading posterior."""

    log_psi: Floats
    """`[sample, class]`"""
    sectors: Floats
    """The heading posterior given each class, `[class, sector]`, starting from -pi."""
    resultant: Floats
    """The mean cosine and sine of that posterior, `[class, 2]`."""

    @cached_property
    def log_weights(self) -> Floats:
        """The log importance weight of each sample, under a uniform prior over the classes."""
        return log_norm(self.log_psi, 1)


def integrate(harmonics: Floats, prior: HeadingPrior | None) -> Likelihood:
    """log ∫ p(φ) exp f(φ) dφ for each Fourier series f of `harmonics[sample, class, term]`.

    The trapezoid rule converges very fast on a circle once it resolves the peak, whose width the
    coefficients bound. Sharp likelihoods are subdivided only where they can have mass.
    """
    _, classes, terms = harmonics.shape
    if prior is not None:
        harmonics = np.pad(harmonics, [(0, 0), (0, 0), (0, max(3 - terms, 0))])
        harmonics[..., :3] += _log_density(prior)[:, None]
    elif terms == 1:
        return Likelihood(harmonics[..., 0], *_no_heading(classes))
    size, curvature = _grid_size(harmonics)
    if size > _LARGEST_GRID:
        return _from_arcs(
            *_subdivide(harmonics.reshape(curvature.size, -1), curvature.ravel()), classes
        )
    values, log_scale = _on_grid(harmonics, size)
    scale = np.exp(np.maximum(log_scale - log_scale.max(axis=0), -20)).astype(np.float32)
    density = np.einsum("gsc,sc->cg", values, scale).astype(float)
    density /= density.sum(axis=1, keepdims=True)
    sectors = density.reshape(classes, SECTORS, -1).sum(axis=2)
    return Likelihood(
        log_scale + np.log(values.mean(axis=0)), sectors, density @ _grid(size, 3)[:, 1:]
    )


def log_integrals(harmonics: Floats, priors: Sequence[HeadingPrior | None]) -> Floats:
    """The integrals alone, `[object, class]`, for objects that have one sample each."""
    for series, prior in zip(harmonics, priors, strict=True):
        if prior is not None:
            series[:, :3] += _log_density(prior)
    size, _ = _grid_size(harmonics)
    if size > _LARGEST_GRID:
        return integrate(harmonics, None).log_psi
    values, log_scale = _on_grid(harmonics, size)
    return log_scale + np.log(values.sum(axis=0) / size)


def evaluate(harmonics: Floats, headings: Floats) -> Likelihood:
    """The likelihood at one heading for each sample, as the paper has it."""
    samples, classes, terms = harmonics.shape
    values = np.einsum("sct,st->sc", harmonics, _basis(headings, terms))
    return _from_arcs(
        np.arange(samples * classes), np.exp(1j * headings).repeat(classes), values.ravel(), classes
    )


def _basis(angles: Floats, terms: int) -> Floats:
    """The Fourier basis 1, cos φ, sin φ, cos 2φ and so on, as `[angle, term]`."""
    multiples = angles[:, None] * np.arange(1, terms // 2 + 1)
    result = np.ones((len(angles), terms))
    result[:, 1::2] = np.cos(multiples)
    result[:, 2::2] = np.sin(multiples)
    return result


@cache
def _no_heading(classes: int) -> tuple[Floats, Floats]:
    """Read-only sectors and resultants, which all objects with no heading share."""
    return np.broadcast_to(1 / SECTORS, (classes, SECTORS)), np.broadcast_to(0.0, (classes, 2))


def _centres(size: int) -> Floats:
    return (np.arange(size) + 0.5) * 2 * np.pi / size - np.pi


@cache
def _grid(size: int, terms: int) -> Floats:
    return _basis(_centres(size), terms)


def _log_density(prior: HeadingPrior) -> Floats:
    """The log of the prior over the uniform density, as a series `[sample, (1, cos, sin)]`."""
    series = prior.concentration * _basis(prior.centre, 3)
    series[:, 0] = -math.log(i0e(prior.concentration)) - prior.concentration
    return series


def _grid_size(harmonics: Floats) -> tuple[int, Floats]:
    """The size that resolves every series, and a bound on each one's curvature."""
    amplitudes = np.sqrt(harmonics[..., 1::2] ** 2 + harmonics[..., 2::2] ** 2)
    curvature = sum(
        order**2 * amplitudes[..., order - 1] for order in range(1, amplitudes.shape[-1] + 1)
    )
    needed = max(math.tau * math.sqrt(np.max(curvature)) / _SPACING, 2 * harmonics.shape[-1])
    return SECTORS * math.ceil(needed / SECTORS), np.asarray(curvature)


def _on_grid(harmonics: Floats, size: int) -> tuple[NDArray[np.float32], Floats]:
    """exp f as `[angle, sample, class]`, scaled to a peak of one, and the log of that scale."""
    samples, classes, terms = harmonics.shape
    # Single precision is ample for series this gentle, and several times as fast.
    waves = harmonics.transpose(2, 0, 1)[1:].astype(np.float32, order="C").reshape(terms - 1, -1)
    values = _grid(size, terms)[:, 1:].astype(np.float32) @ waves
    top = values.max(axis=0)
    values -= top
    log_scale = top.reshape(samples, classes) + harmonics[..., 0]
    return _exp(values).reshape(size, samples, classes), log_scale


def _subdivide(series: Floats, curvature: Floats) -> tuple[Indices, Complex, Floats]:
    """Arcs that hold the mass: each one's series, its mean direction, and the log of its mass.

    An arc carries its series turned to its own centre, so one product evaluates all its parts.
    """
    orders = np.arange(1, series.shape[1] // 2 + 1)
    waves = (series[:, 1::2] - 1j * series[:, 2::2]).T
    owner = np.arange(len(series))
    centre = np.ones(len(series), complex)
    width, parts = math.tau, SECTORS
    done: list[tuple[Indices, Complex, Floats]] = []
    while True:
        turns = np.exp(1j * np.outer(_centres(parts) * width / math.tau, orders))
        values, width = _real_product(turns, waves), width / parts  # [part, arc]
        peaks, bend = values.max(axis=0), curvature[owner] * width**2
        # The whole circle is always split, so that an arc lies within one sector.
        resolved = (bend <= _SPACING**2) & bool(done)
        weights = _exp(values[:, resolved] - peaks[resolved])
        mass = weights.sum(axis=0)
        direction = centre[resolved] * (
            turns[:, 0].real @ weights + 1j * (turns[:, 0].imag @ weights)
        )
        log_mass = peaks[resolved] + np.log(mass * width / math.tau)
        done.append((owner[resolved], direction / mass, log_mass + series[owner[resolved], 0]))
        if resolved.all():
            owners, directions, log_masses = map(np.concatenate, zip(*done, strict=True))
            return owners, directions, log_masses

        slopes = _real_product(1j * orders * turns, waves)
        least = _greatest(owner, peaks)[owner] - _NEGLIGIBLE - bend / 8
        matters = (values + np.abs(slopes) * width / 2 >= least) & ~resolved
        arc, part = np.nonzero(matters.T)
        owner = owner[arc]
        centre = centre[arc] * turns[part, 0]
        waves = waves[:, arc] * turns[part].T
        needed = int(math.sqrt(bend.max()) / _SPACING) + 1
        parts = needed if needed <= 2 * _SPLIT else min(math.ceil(needed / _SPLIT), _SPLIT)


def _real_product(left: Complex, right: Complex) -> Floats:
    return np.hstack([left.real, -left.imag]) @ np.vstack([right.real, right.imag])


def _exp(nats: NDArray[Any]) -> NDArray[Any]:
    """The exponential, in place. It is floored to avoid subnormal numbers, which are slow."""
    return np.exp(np.maximum(nats, -60, out=nats), out=nats)


def _greatest(owner: Indices, values: Floats) -> Floats:
    """Each owner's greatest value. The values of one owner are consecutive."""
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    result = np.empty(owner.max() + 1)
    result[owner[starts]] = np.maximum.reduceat(values, starts)
    return result


def _from_arcs(owner: Indices, direction: Complex, log_mass: Floats, classes: int) -> Likelihood:
    """Sums the arcs' masses. `owner` is each arc's flat index into `[sample, class]`."""
    top = _greatest(owner, log_mass)
    log_psi = top + np.log(np.bincount(owner, np.exp(log_mass - top[owner])))
    label = owner % classes
    weight = np.exp(log_mass - top.reshape(-1, classes).max(axis=0)[label])
    weight /= np.bincount(label, weight)[label]
    sector = ((np.angle(direction) + np.pi) * SECTORS / math.tau).astype(int) % SECTORS
    sectors = np.bincount(label * SECTORS + sector, weight, classes * SECTORS).astype(float)
    resultant = [np.bincount(label, weight * part) for part in (direction.real, direction.imag)]
    return Likelihood(
        log_psi.reshape(-1, classes), sectors.reshape(classes, SECTORS), np.column_stack(resultant)
    )

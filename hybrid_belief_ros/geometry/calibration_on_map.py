"""Estimating from the whole map those systematic errors that short stretches cannot show.

In gentle bends, a delay turns a stretch by less than the odometry's noise does. By bearing alone, a
stretch also says little of a turned sensor or of a veer, as each object's depth takes up most of
the error. The whole graph has objects that were seen from many sides, and loops. So the corrections
are added to it as variables, as in a self-calibrating bundle adjustment.
"""

from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices
from ..core.calibration import DELAY, VEER, YAW, Calibration
from ..core.deferred import Steps
from .calibration_fit import CalibrationEstimate, least_corrections
from .dead_reckoning import DeadReckoning
from .keyframes import PARENT, STEP, Keyframes, odometry_noise
from .solver.linear import LinearSystem
from .solver.smoother import Smoother
from .stretches import Stretches

FEWEST_VISITS = 20
"""The visits to objects that a map must have before it is used, counted for each sensor apart. With
fewer, one pedestrian who is taken for a landmark can look like a systematic error.
"""
_SIGNIFICANT_SIGMAS = 4.0  # Standard deviations by which a correction must show.
_PATH_PARTS = 6  # The path is cut into this many parts, whose estimates are compared.
# Seconds on each side of a keyframe over which its velocity is taken. Over less, the odometry's
# noise outweighs a gentle change in the rate of turn, and draws the delay toward zero.
_HALF_SPAN = 1.5


def refined_on_map(
    estimate: CalibrationEstimate,
    stretches: Stretches,
    smoother: Smoother,
    chain: Keyframes,
    now: Calibration,
) -> Steps[CalibrationEstimate]:
    """The stretches' estimate, with the errors that they did not show and the map clearly does."""
    own = np.flatnonzero([each.kind in (VEER, DELAY, YAW) for each in stretches.variables])
    variables, links = [stretches.variables[n] for n in own], chain.driven
    slopes = DeadReckoning(chain, now, _HALF_SPAN).link_slopes(links)[..., own]
    # A change of speed also reveals a delay, but traffic and boxes that slide over their objects
    # look just the same. So only the yaw is used for it.
    is_delay = np.array([each.kind == DELAY for each in variables])
    slopes[:, :2, is_delay] = 0.0
    # Each part of the path gets corrections of its own, so that they can be compared.
    is_in_part = np.arange(len(links))[:, None] * _PATH_PARTS // len(links) == np.arange(
        _PATH_PARTS
    )
    by_part = (is_in_part[:, None, :, None] * slopes[:, :, None]).reshape(len(links), 3, -1)
    information, pull = yield from _evidence(smoother, chain, links, by_part)

    in_use = np.array([now.of(*each) - now.configured(each) for each in variables])
    pull += information @ np.tile(in_use, _PATH_PARTS)
    found, sigmas = _shared_by_parts(information, pull, [each.kind.spread for each in variables])
    least = least_corrections(stretches, now)[own]
    # Hysteresis: keeping a correction takes half the evidence that starting one does.
    is_taken = np.abs(found) > np.where(in_use, 0.5, 1.0) * np.maximum(
        _SIGNIFICANT_SIGMAS * sigmas, least
    )
    is_taken &= np.isclose(in_use + estimate.changes[own], 0.0)
    if stretches.has_range:
        # With ranges the stretches show veer and yaw offset well, and the map would add only the
        # detector's bias.
        is_taken &= is_delay
    changes, every_sigma = estimate.changes.copy(), estimate.sigmas.copy()
    changes[own[is_taken]], every_sigma[own[is_taken]] = (
        (found - in_use)[is_taken],
        sigmas[is_taken],
    )
    return replace(estimate, changes=changes, sigmas=every_sigma)


def _shared_by_parts(
    information: Floats, pull: Floats, spreads: list[float]
) -> tuple[Floats, Floats]:
    """The corrections that suit all parts of the path, and their sigmas.

    `spreads` are the sigmas of their priors. A real robot's errors have heavier tails than the
    graph assumes, and one skid or one wrong landmark can mimic any systematic error, but only in
    one part of the path. So each sigma is widened by the Birge ratio, which is the parts' actual
    scatter over the expected one.
    """
    prior, tied = np.diag(np.power(spreads, -2.0)), np.tile(np.eye(len(spreads)), (_PATH_PARTS, 1))
    covariance = np.linalg.inv(tied.T @ information @ tied + prior)
    found = covariance @ tied.T @ pull
    apart = np.linalg.inv(information + np.kron(np.eye(_PATH_PARTS), prior / _PATH_PARTS))
    if (apart.diagonal() <= 0).any() or (covariance.diagonal() <= 0).any():
        raise np.linalg.LinAlgError("the corrections are not determined")
    squares = (apart @ pull - tied @ found) ** 2 / apart.diagonal() @ tied
    return found, np.sqrt(covariance.diagonal() * np.maximum(squares / (_PATH_PARTS - 1), 1.0))


def _evidence(
    smoother: Smoother, chain: Keyframes, links: Indices, slopes: Floats
) -> Steps[tuple[Floats, Floats]]:
    """The information matrix and vector of a change to some corrections.

    All poses and objects are eliminated. `slopes[link, (x, y, yaw), correction]` says how each
    correction changes the odometry's step to each keyframe in `links`.
    """
    variables, rows = smoother.variables.copy(), chain.rows.array[links]
    variables.vector[:] = smoother.estimate()
    keys = np.array(smoother.pose_keys)
    ends, starts = (
        keys[each, None] + np.arange(3) for each in (links, rows[:, PARENT].astype(int))
    )
    steps = se2.between(variables.vector[starts], variables.vector[ends])
    errors = se2.between(rows[:, STEP], steps)
    pulls = np.array([odometry_noise(row).information() for row in rows]) @ slopes
    # GTSAM's Jacobian of a link is the identity at its end, and this adjoint at its start.
    adjoints = se2.adjoint(se2.inverse(steps))

    old, new = yield from smoother.history.parts(smoother.window_start)
    system = yield from LinearSystem.in_steps(old + new, variables)
    coupling = np.zeros((len(system.slots), slopes.shape[2]))
    np.add.at(coupling, system.index(ends), pulls)
    np.add.at(coupling, system.index(starts), -adjoints.swapaxes(1, 2) @ pulls)
    explained, shift = system.eliminated(coupling)
    information = np.einsum("lia,lib->ab", slopes, pulls) - explained
    return information, np.einsum("lia,li->a", pulls, errors) + shift

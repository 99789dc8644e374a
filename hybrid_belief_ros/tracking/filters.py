"""Kalman filters that predict where each live track will be seen next."""

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, Indices, Mask, fill_nan
from .sightings import Sightings

STILL, MOVING, PACING = range(3)
_MODELS = 3
BEARING, SLOPE, INVERSE_DISTANCE = range(3)
SEEN, FLOW = slice(0, 3), slice(3, 5)
UNMEASURED = 1e4
"""The variance of what a sighting does not measure."""


def measurements(seen: Sightings) -> tuple[Floats, Floats]:
    """Values and variances `[sighting, (bearing, slope, inverse distance)]`. NaN is unmeasured."""
    slopes, inverse = np.tan(seen.elevations), 1 / seen.ranges
    slides = tuning.BOX_SLIDE * seen.sizes * np.where(np.isnan(inverse), 1.0, inverse)
    bearing, distance, elevation = seen.sigmas.T**2
    variances = [
        bearing + slides**2,
        (elevation + slides**2 + tuning.TILT_SIGMA_RAD**2) * (1 + slopes**2) ** 2,
        (distance * inverse**2 + slides**2) * inverse**2,
    ]
    values = np.column_stack([seen.bearings, slopes, inverse])
    return values, fill_nan(np.column_stack(variances), UNMEASURED)


class Filters:
    """Three extended Kalman filters per track: still, moving, and keeping pace with the robot.

    The last starts at the robot's velocity, and has less process noise. It is needed with a slow
    detector, where traffic moves too far between frames for a filter that starts at rest.

    They are in modified polar coordinates about the sensor (Aidala and Hammel, 1983): the bearing,
    the tangent of the elevation, the inverse distance, and the *flow*, which is the velocity over
    the distance. A sighting is then linear in the state, and a track with no parallax is Gaussian.
    Nothing here refers to the map, so a loop closure breaks no track.
    """

    def __init__(self) -> None:
        self.mean = np.zeros((0, _MODELS, 5))
        """`[track, model, state]`"""
        self.covariance = np.zeros((0, _MODELS, 5, 5))
        self._by_step = np.zeros((0, _MODELS, 5, 3))

    def begin(
        self, values: Floats, variances: Floats, distance: float, speeds: Floats, twist: Floats
    ) -> None:
        """Adds tracks. One with no range starts at the usual `distance`, give or take as much.

        `twist` is the sensor's own velocity in x, y and yaw.
        """
        mean, spread = np.zeros((2, len(values), _MODELS, 5))
        guess = np.array([0.0, 0.0, 1 / distance])
        mean[..., SEEN] = np.where(np.isnan(values), guess, values)[:, None]
        spread[..., SEEN] = np.where(np.isnan(values), [1, 1, distance**-2], variances)[:, None]
        bearing, _, inverse = mean[:, MOVING, SEEN].T
        mean[:, PACING, FLOW] = np.outer(inverse, twist[:2]) + se2.polar(
            twist[2], bearing + np.pi / 2
        )
        spread[:, MOVING, FLOW] = (speeds * inverse)[:, None] ** 2
        spread[:, PACING, FLOW] = (tuning.PACE_SPREAD * speeds * inverse)[:, None] ** 2
        self.mean = np.concatenate([self.mean, mean])
        self.covariance = np.concatenate([self.covariance, spread[..., None] * np.eye(5)])

    def keep(self, kept: Mask) -> None:
        self.mean, self.covariance = self.mean[kept], self.covariance[kept]

    def predict(self, step: Floats, climb: float, seconds: float, speeds: Floats) -> Floats:
        """Moves the sensor by an exact step. Returns by what factor each distance has grown."""
        bearing, slope, inverse = self.mean[..., SEEN].transpose(2, 0, 1)
        flow, towards = self.mean[..., FLOW], se2.polar(1.0, bearing)
        # Where the thing is from the new position, in units of its old distance.
        offset = towards + flow * seconds - inverse[..., None] * step[:2]
        growth = np.maximum(np.linalg.norm(offset, axis=-1), 0.05)
        along, turn = offset / growth[..., None], se2.rotation(-step[2])
        scaled = np.dstack([np.zeros_like(slope), slope - inverse * climb, inverse, flow @ turn.T])
        scaled /= growth[..., None]

        by_offset = -scaled[..., None] * along[..., None, :] / growth[..., None, None]
        by_offset[..., BEARING, :] = along[..., ::-1] * [-1, 1] / growth[..., None]
        jacobian = np.zeros(self.covariance.shape)
        jacobian[..., SLOPE, SLOPE] = jacobian[..., 2, INVERSE_DISTANCE] = 1 / growth
        jacobian[..., SLOPE, INVERSE_DISTANCE] = -climb / growth
        jacobian[..., FLOW, FLOW] = turn / growth[..., None, None]
        jacobian[..., BEARING] += (by_offset @ (towards[..., ::-1] * [-1, 1])[..., None])[..., 0]
        jacobian[..., INVERSE_DISTANCE] -= by_offset @ step[:2]
        jacobian[..., FLOW] += by_offset * seconds
        self._by_step = np.zeros((*growth.shape, 5, 3))
        self._by_step[..., :2] = -by_offset * inverse[..., None, None]
        self._by_step[..., BEARING, 2] = -1.0

        agilities = np.array([0.0, tuning.AGILITY, tuning.PACE_SPREAD])
        wander = (agilities * speeds[:, None] * inverse) ** 2 * abs(seconds)
        self.covariance[..., FLOW, FLOW] += wander[..., None, None] * np.eye(2)
        self.covariance = jacobian @ self.covariance @ jacobian.swapaxes(-1, -2)
        scaled[..., BEARING] = se2.wrap(np.arctan2(offset[..., 1], offset[..., 0]) - step[2])
        self.mean = scaled
        return growth[:, STILL]

    @property
    def by_step(self) -> Floats:
        """`[track, model, seen, (x, y, yaw)]`: how the prediction moves with the step's error."""
        return self._by_step[..., SEEN, :]

    def correct_step(self, error: Floats, covariance: Floats) -> None:
        """Corrects the predictions by the estimated error of the last odometry step."""
        self.mean += self._by_step @ error
        self.covariance += self._by_step @ covariance @ self._by_step.swapaxes(-1, -2)

    def innovations(self, tracks: Indices, values: Floats, variances: Floats) -> tuple[Floats, ...]:
        """The innovation `[pair, model, seen]` of each track and sighting, and its covariance."""
        residual = fill_nan(values[:, None] - self.mean[tracks, :, SEEN], 0.0)
        residual[..., BEARING] = se2.wrap(residual[..., BEARING])
        own = variances[:, None, :, None] * np.eye(3)
        return residual, self.covariance[tracks, :, SEEN, SEEN] + own

    def update(self, tracks: Indices, values: Floats, variances: Floats, nearest: float) -> None:
        residual, total = self.innovations(tracks, values, variances)
        mean, covariance = self.mean[tracks], self.covariance[tracks]
        gain = np.linalg.solve(total, covariance[..., SEEN, :]).swapaxes(-1, -2)
        mean += (gain @ residual[..., None])[..., 0]
        mean[..., INVERSE_DISTANCE] = mean[..., INVERSE_DISTANCE].clip(1e-6, 1 / nearest)
        covariance -= gain @ covariance[..., SEEN, :]
        forgotten = tuning.FILTER_FORGETTING * np.where(np.isnan(values), 0.0, variances)
        covariance[..., SEEN, SEEN] += forgotten[:, None, :, None] * np.eye(3)
        self.mean[tracks] = mean
        self.covariance[tracks] = (covariance + covariance.swapaxes(-1, -2)) / 2

    def velocity(self, track: int) -> tuple[Floats, float]:
        """The moving model's velocity in the sensor's axes, and the variance of each component."""
        distance = 1 / max(self.mean[track, MOVING, INVERSE_DISTANCE], 1e-6)
        variance = np.trace(self.covariance[track, MOVING, FLOW, FLOW]) / 2
        return self.mean[track, MOVING, FLOW] * distance, float(variance * distance**2)

"""The distortion models of sensor_msgs, with OpenCV's terms, and their inverses.

OpenCV's own inverse takes a fixed number of steps, and diverges at the edge of a strong lens.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..core.arrays import Floats
from ..core.errors import require

_ANGLES = np.linspace(0.0, 1.0, 2048)  # Fractions of a lens's widest angle, for its lookup table.
# For Newton's method: the most iterations, the tolerance, and the step of the finite differences.
_STEPS, _PRECISION, _DIFFERENCE_STEP = 20, 1e-9, 1e-7


_POLYNOMIAL = "", "plumb_bob", "rational_polynomial", "radtan", "brown_conrady"
_FISHEYE = "equidistant", "fisheye", "kannala_brandt"


class Lens:
    """The `plumb_bob` and `rational_polynomial` distortion models.

    The terms are k1, k2, p1, p2, k3 to k6, s1 to s4, τx and τy.
    """

    widest = 1.5  # Radians from the axis.

    def __init__(self, terms: Floats) -> None:
        self._terms = terms
        # A polynomial folds back on itself outside the calibrated view. The first branch is the
        # real one, so the inverse starts from a table of it.
        self._radii = self._radius(self.widest * _ANGLES)
        with np.errstate(all="ignore"):
            self._reach = np.fmax.accumulate(self._radii * self._gain(self._radii**2))

    def rays(self, distorted: Floats) -> Floats:
        return np.column_stack([self._undistort(distorted), np.ones(len(distorted))])

    def _radius(self, angle: Floats) -> Floats:
        return np.tan(angle)

    def _gain(self, r2: Floats) -> Floats:
        k1, k2, _, _, k3, k4, k5, k6 = self._terms[:8]
        return (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))

    def _distort(self, x: Floats, y: Floats) -> Floats:
        p1, p2 = self._terms[2:4]
        s1, s2, s3, s4, tau_x, tau_y = self._terms[8:]
        gain = self._gain(r2 := x * x + y * y)
        u = x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + r2 * (s1 + s2 * r2)
        v = y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y) + r2 * (s3 + s4 * r2)
        cos_x, sin_x, cos_y, sin_y = (f(t) for t in (tau_x, tau_y) for f in (math.cos, math.sin))
        depth = sin_y * u - cos_y * sin_x * v + cos_y * cos_x
        return np.array([cos_x * u, cos_y * v - sin_x * sin_y * u]) / depth

    def _undistort(self, distorted: Floats) -> Floats:
        """Inverts the distortion by Newton's method. It gives NaN where that does not converge."""
        if not self._terms.any():
            return distorted
        goal = distorted.T
        length = np.maximum(np.hypot(*distorted.T), 1e-12)
        with np.errstate(all="ignore"):
            x, y = goal * np.interp(length, self._reach, self._radii) / length
            for _ in range(_STEPS):
                here = self._distort(x, y)
                if not (np.hypot(*(error := goal - here)) > _PRECISION).any():
                    break
                a, c = (self._distort(x + _DIFFERENCE_STEP, y) - here) / _DIFFERENCE_STEP
                b, d = (self._distort(x, y + _DIFFERENCE_STEP) - here) / _DIFFERENCE_STEP
                step = np.array([d * error[0] - b * error[1], a * error[1] - c * error[0]])
                x, y = np.array([x, y]) + np.clip(step / (a * d - b * c), -0.1, 0.1)
        return np.where(np.hypot(*error) < 1e3 * _PRECISION, [x, y], np.nan).T


class Fisheye(Lens):
    """`equidistant`: k1 to k4 act on the angle from the axis, which may pass 90 degrees."""

    widest = math.pi

    def rays(self, distorted: Floats) -> Floats:
        turned = self._undistort(distorted)
        angle = np.hypot(*turned.T)
        return np.column_stack([turned * np.sinc(angle / np.pi)[:, None], np.cos(angle)])

    def _radius(self, angle: Floats) -> Floats:
        return angle

    def _gain(self, r2: Floats) -> Floats:
        return polyval(r2, [1.0, *self._terms[:4]])

    def _distort(self, x: Floats, y: Floats) -> Floats:
        return np.array([x, y]) * self._gain(x * x + y * y)


def lens_of(model: str, terms: Floats) -> Lens:
    require(np.isfinite(terms).all() and not terms[14:].any(), "its distortion is not valid")
    padded = np.concatenate([terms, np.zeros(14)])[:14]
    if model in _FISHEYE:
        return Fisheye(padded)
    known = model.replace(" ", "_").lower() in _POLYNOMIAL
    require(known or not terms.any(), f"its distortion model {model[:40]!r} is unknown")
    return Lens(padded)

"""The method as the paper states it: each step samples the whole graph and rescores it all."""

import gtsam
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hybrid_belief_ros import Config, Frame
from hybrid_belief_ros.belief.forms import Mixture
from hybrid_belief_ros.belief.posterior import HypothesisBounds, Posterior
from hybrid_belief_ros.belief.search import best_hypotheses
from hybrid_belief_ros.semantics.paper_model import signal

from .isam2 import Geometry


class Literal:
    """It gets a sparse factorisation and matrix products, so only the method is compared."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._geometry = Geometry(config)
        self._rng = np.random.default_rng(0)
        self._views: dict[str, list[np.ndarray]] = {}

    def add(self, frame: Frame) -> None:
        self._geometry.update(frame)
        for each in frame.classifications:
            log_scores = np.log(list(each.scores.values()))
            view = np.append(len(self._geometry.poses) - 1, log_scores - log_scores[-1])
            self._views.setdefault(each.object_id, []).append(view)

    def update(self, frame: Frame) -> HypothesisBounds:
        self.add(frame)
        poses, points = self._sample()
        log_psi = np.zeros((self._config.samples, len(points), len(self._config.classes)))
        for n, name in enumerate(self._geometry.points):
            views = np.array(self._views[name])
            seen = poses[views[:, 0].astype(int)]
            heading = self._rng.uniform(-np.pi, np.pi, len(log_psi))
            h = signal(
                seen[:, 2] - heading, np.hypot(*(seen[:, :2] - points[n]).transpose(1, 0, 2))
            ).T
            log_psi[:, n, :-1] = (
                h @ views[:, 1:-1] - (h**2).sum(axis=1)[:, None] / 2
            ) / self._config.semantic_sigma**2
        posterior = Posterior(Mixture(np.zeros(1), np.zeros_like(log_psi[:1])), log_psi)
        heaviest = np.logaddexp.reduce(log_psi, axis=2).sum(axis=1).argmax()
        return posterior.score(
            best_hypotheses(
                posterior.with_evidence(log_psi[None, heaviest]), self._config.hypotheses_max
            )
        )

    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Poses and points, `[variable, coordinate, sample]`."""
        values = self._geometry.isam.calculateEstimate()
        rows, columns, entries = (
            self._geometry.isam.getFactorsUnsafe().linearize(values).sparseJacobian_()
        )
        jacobian = sparse.csc_matrix((entries, (rows.astype(int) - 1, columns.astype(int) - 1)))[
            :, :-1
        ]
        factor = splu(
            (jacobian.T @ jacobian).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
        change = factor.solve(
            jacobian.T @ self._rng.standard_normal((jacobian.shape[0], self._config.samples))
        )
        points = gtsam.utilities.extractPoint2(values)
        poses = gtsam.utilities.extractPose2(values)
        x, y, yaw = change[points.size :].reshape(len(poses), 3, -1).transpose(1, 0, 2)
        cos, sin = np.cos(poses[:, 2:]), np.sin(poses[:, 2:])
        moved = np.stack([cos * x - sin * y, sin * x + cos * y, yaw], axis=1)
        return poses[..., None] + moved, points[..., None] + change[: points.size].reshape(
            len(points), 2, -1
        )

"""What one detector's confidence is worth as evidence that something is there."""

import math

from ..core import tuning
from ..semantics.confidence import Confidence


class ConfidenceScale:
    """Until `fit` has calibrated it, a confidence is read against the detector's usual ones."""

    def __init__(self, line: Confidence) -> None:
        self._line, self._is_calibrated = line, line != Confidence()
        self._count, self._sum, self._squares = 0, 0.0, 0.0

    def alone(self, confidence: float) -> float:
        """As a probability, with no regard to what is usual. The safety answer goes by this."""
        return 1 / (1 + math.exp(-self._line.log_odds(confidence)))

    def log_odds(self, confidence: float) -> float:
        """Each confidence that is asked about counts toward what is usual."""
        own = float(self._line.log_odds(confidence))
        if self._is_calibrated:
            return own
        self._count += 1
        self._sum, self._squares = self._sum + own, self._squares + own**2
        usual = self._sum / self._count
        variance = max(self._squares / self._count - usual**2, tuning.LEAST_CONFIDENCE_SIGMA**2)
        below = max(usual - own, 0.0) / math.sqrt(variance)
        return own - tuning.LOG_ODDS_PER_CONFIDENCE_SIGMA * below

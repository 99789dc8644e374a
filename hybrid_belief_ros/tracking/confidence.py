"""What one detector's confidence is worth as evidence that something is there."""

import math

from ..core import tuning
from ..semantics.confidence import Confidence


class ConfidenceScale:
    """Turns a detector's confidence into evidence that an object exists.

    Until `fit` has calibrated the detector, a confidence is penalised for being below its usual
    ones.
    """

    def __init__(self, line: Confidence) -> None:
        self._line, self._is_calibrated = line, line != Confidence()
        self._count, self._sum, self._squares = 0, 0.0, 0.0

    def alone(self, confidence: float) -> float:
        """The probability, with no regard to the usual confidence. `probability_near` uses this."""
        return 1 / (1 + math.exp(-self._line.log_odds(confidence)))

    def log_odds(self, confidence: float) -> float:
        """The log odds of existence.

        Each call also updates the estimate of the usual confidence.
        """
        own = float(self._line.log_odds(confidence))
        if self._is_calibrated:
            return own
        self._count += 1
        self._sum, self._squares = self._sum + own, self._squares + own**2
        usual = self._sum / self._count
        variance = max(self._squares / self._count - usual**2, tuning.LEAST_CONFIDENCE_SIGMA**2)
        below = max(usual - own, 0.0) / math.sqrt(variance)
        return own - tuning.LOG_ODDS_PER_CONFIDENCE_SIGMA * below

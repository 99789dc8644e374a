"""What a detector's confidence says about whether anything is there."""

import math
from dataclasses import dataclass

_SUREST = 0.999  # A classifier's scores sum to one whether or not anything is there.


def logit(confidence: float) -> float:
    confidence = min(max(confidence, 1 - _SUREST), _SUREST)
    return math.log(confidence / (1 - confidence))


@dataclass(frozen=True)
class Confidence:
    """A line in log odds. The default distrusts the extremes, as detectors are overconfident."""

    slope: float = 0.5
    offset: float = 0.0

    def log_odds(self, confidence: float) -> float:
        """The confidence is the sum of a detection's scores."""
        return self.slope * logit(confidence) + self.offset

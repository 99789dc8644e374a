"""What a detector's confidence says about whether anything is there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# Confidences are clipped to this. A classifier's scores sum to one whether or not anything is
# there, so a confidence of one is no proof.
_SUREST = 0.999


@dataclass(frozen=True)
class Confidence:
    """Platt scaling of a detector's confidence: a linear function of its log odds.

    The default slope shrinks the extremes, because detectors are overconfident.
    """

    slope: float = 0.5
    offset: float = 0.0

    def log_odds(self, confidence: Any) -> Any:
        """The log odds that a detection is real, given its confidence: the sum of its scores."""
        confidence = np.minimum(np.maximum(confidence, 1 - _SUREST), _SUREST)
        return self.slope * np.log(confidence / (1 - confidence)) + self.offset

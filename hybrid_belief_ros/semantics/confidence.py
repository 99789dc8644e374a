"""What a detector's confidence says about whether anything is there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_SUREST = 0.999  # A classifier's scores sum to one whether or not anything is there.


@dataclass(frozen=True)
class Confidence:
    """A line in log odds. The default distrusts the extremes, as detectors are overconfident."""

    slope: float = 0.5
    offset: float = 0.0

    def log_odds(self, confidence: Any) -> Any:
        """The confidence is the sum of a detection's scores."""
        confidence = np.minimum(np.maximum(confidence, 1 - _SUREST), _SUREST)
        return self.slope * np.log(confidence / (1 - confidence)) + self.offset

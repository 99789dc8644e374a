"""Online semantic SLAM that bounds the probability of the hypotheses it prunes.

The names below are the public library. Submodules are internal.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

from .core.config import Config
from .core.errors import HybridBeliefError
from .core.inputs import Bearing, Classification, Frame, Sensor
from .core.outputs import (
    Associations,
    Belief,
    Hypothesis,
    Interval,
    Location,
    NextView,
    ObjectBelief,
    RiskGrid,
    RobotBelief,
)
from .semantics.view_model import SemanticModel, Views

if TYPE_CHECKING:
    from .recordings.recording import read_frames
    from .slam import Slam
else:

    def __getattr__(name: str) -> object:
        """The messages and the launch files must import without GTSAM, as `ros2` imports them."""
        if module := {"Slam": ".slam", "read_frames": ".recordings.recording"}.get(name):
            return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# In a checkout, the generated `msg` and `srv` modules are in another folder of this name.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Associations",
    "Bearing",
    "Belief",
    "Classification",
    "Config",
    "Frame",
    "HybridBeliefError",
    "Hypothesis",
    "Interval",
    "Location",
    "NextView",
    "ObjectBelief",
    "RiskGrid",
    "RobotBelief",
    "SemanticModel",
    "Sensor",
    "Slam",
    "Views",
    "read_frames",
]

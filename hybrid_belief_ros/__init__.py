"""Online semantic SLAM that bounds the probability of the hypotheses it prunes.

The names below are the public library. Submodules are internal.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

_HOMES = (
    *("core.errors", "core.config", "core.inputs", "core.outputs", "semantics.view_model", "slam"),
    *("recordings.recording", "exchange.export", "exchange.survey", "exchange.merging"),
    "recordings.params",
)

if TYPE_CHECKING:
    from .core.config import Config
    from .core.errors import HybridBeliefError
    from .core.inputs import Bearing, Classification, Detection, Frame, Sensor
    from .core.outputs import (
        Associations,
        Belief,
        Change,
        Hypothesis,
        Interval,
        Location,
        NextView,
        ObjectBelief,
        RiskGrid,
        RobotBelief,
    )
    from .exchange.export import export_map
    from .exchange.merging import MapFit, merge_maps
    from .exchange.survey import import_survey
    from .recordings.params import read_config
    from .recordings.recording import read_frames
    from .semantics.view_model import SemanticModel, Views
    from .slam import Slam
else:

    def __getattr__(name: str) -> object:
        """`ros2` imports the messages without GTSAM, and Ctrl-C must find a command ready."""
        for home in _HOMES if name in __all__ else ():
            if hasattr(module := import_module(f".{home}", __name__), name):
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


# In a checkout, the generated `msg` and `srv` modules are in another folder of this name.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Associations",
    "Bearing",
    "Belief",
    "Change",
    "Classification",
    "Config",
    "Detection",
    "Frame",
    "HybridBeliefError",
    "Hypothesis",
    "Interval",
    "Location",
    "MapFit",
    "NextView",
    "ObjectBelief",
    "RiskGrid",
    "RobotBelief",
    "SemanticModel",
    "Sensor",
    "Slam",
    "Views",
    "export_map",
    "import_survey",
    "merge_maps",
    "read_config",
    "read_frames",
]

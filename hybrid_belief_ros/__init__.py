"""Online semantic SLAM that bounds the probability of the hypotheses it prunes.

The names below are the public library. Submodules are internal.
"""

from pkgutil import extend_path

from .config import Config
from .errors import HybridBeliefError
from .inputs import Bearing, Classification, Frame
from .io.recording import read_frames
from .outputs import Belief, Hypothesis, Interval, ObjectBelief, RobotBelief
from .semantics.view_model import SemanticModel, Views
from .slam import Slam

# In a checkout, the generated `msg` and `srv` modules are in another folder of this name.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Bearing",
    "Belief",
    "Classification",
    "Config",
    "Frame",
    "HybridBeliefError",
    "Hypothesis",
    "Interval",
    "ObjectBelief",
    "RobotBelief",
    "SemanticModel",
    "Slam",
    "Views",
    "read_frames",
]

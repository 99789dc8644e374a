"""The model that `semantic.model` names."""

from ..config import Config
from ..errors import HybridBeliefError
from .model import Model
from .paper_model import PaperModel
from .scores_model import ScoresModel
from .view_model import Pooled

_SMOOTHING = 0.5


def choose_model(config: Config) -> Model:
    if config.semantic_model == "scores":
        return Pooled(ScoresModel())
    if config.semantic_model == "paper":
        return PaperModel(config.semantic_sigma, _SMOOTHING * (config.estimator == "robust"))
    raise HybridBeliefError(f"semantic.model must be scores or paper, not {config.semantic_model!r}")

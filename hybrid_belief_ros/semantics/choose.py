"""The model that `semantic.model` names."""

from dataclasses import replace
from pathlib import Path

from ..core.config import Config
from ..core.errors import HybridBeliefError, suggestion
from ..core.plug_ins import imported, is_plug_in
from ..core.spelling import respelt
from .model import Model
from .model_file import read_model
from .paper_model import PaperModel
from .scores_model import ScoresModel
from .view_model import PooledModel, SemanticModel

_SMOOTHING = 0.5  # `PaperModel.smoothing` under the robust estimator.


def choose_model(config: Config, own: SemanticModel | None = None) -> tuple[Model, tuple[str, ...]]:
    """The model, and the classes as far as it or the configuration names them."""
    name, classes = config.semantic_model, config.classes
    if own is None and name == "paper":
        smoothing = _SMOOTHING if config.estimator == "robust" else 0.0
        return PaperModel(config.semantic_sigma, smoothing), classes
    if own is not None or name == "scores":
        return PooledModel(own or ScoresModel()), classes
    if (path := Path(name).expanduser()).exists():
        fitted = read_model(path)
        fitted = replace(fitted, classes=respelt(fitted.classes, classes))
        if classes and sorted(classes) != sorted(fitted.classes):
            raise HybridBeliefError(
                f"{path} was fitted to the classes {list(fitted.classes)}, not {list(classes)}"
            )
        classes = classes or fitted.classes
        return PooledModel(fitted.reordered(classes), fitted.confidence), classes
    if is_plug_in(name):
        return PooledModel(_plug_in(name)), classes
    raise HybridBeliefError(
        f"semantic.model {name!r} is not scores, paper, a file or module:Class"
        f"{suggestion(name, ['scores', 'paper'])}"
    )


def _plug_in(name: str) -> SemanticModel:
    kind = imported(name, "semantic.model")
    if not (isinstance(kind, type) and issubclass(kind, SemanticModel)):
        raise HybridBeliefError(f"semantic.model {name} is not a class with log_likelihood(views)")
    return kind()

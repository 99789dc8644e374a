"""A user's own class, which a parameter names as `module:Class`."""

import re
from importlib import import_module

from .errors import HybridBeliefError


def is_plug_in(name: str) -> bool:
    return bool(re.fullmatch(r"\w[\w.]*:\w+", name))


def imported(name: str, parameter: str) -> object:
    if not is_plug_in(name):
        raise HybridBeliefError(f"{parameter} takes module:Class, not {name!r}")
    module, _, attribute = name.partition(":")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise HybridBeliefError(f"{parameter} {name} cannot be imported: {error}") from None

"""A check for library versions that would crash the interpreter when used together."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from .errors import HybridBeliefError


@cache
def check_libraries() -> None:
    try:
        gtsam_version = version("gtsam")
    except PackageNotFoundError:
        return  # Built from source, and so against the numpy that is there.
    if gtsam_version.split(".")[:2] == ["4", "2"] and int(np.__version__.partition(".")[0]) >= 2:
        raise HybridBeliefError(
            f"gtsam {gtsam_version} crashes with numpy {np.__version__}; run: pip install 'numpy<2'"
        )

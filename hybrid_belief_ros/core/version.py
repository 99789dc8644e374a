"""The package's version, which is stated only in package.xml."""

from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

_NAME = "hybrid_belief_ros"


def version() -> str:
    """colcon installs that file in this package, and a checkout has it one folder further up.

    A wheel has no such file, but has the version in its metadata.
    """
    for folder in Path(__file__).parents[1:3]:
        if (file := folder / "package.xml").is_file():
            manifest = ElementTree.parse(file)
            if manifest.findtext("name") == _NAME:
                return manifest.findtext("version", "")
    return metadata.version(_NAME)

"""The shipped configuration of rviz2, fitted to a robot's parameters."""

import math
from pathlib import Path

import yaml

from ..core.config import Config

PIXELS = 800
"""The height of rviz2's view, which spans twice `view.radius`."""
VIEW_FRAME = "hybrid_belief_view"


def view_frame(config: Config, namespace: str) -> str:
    """The frame to broadcast for rviz2 to follow. It is empty where tf is another node's job."""
    if config.view_frame or not config.broadcasts_tf:
        return config.view_frame
    return f"{namespace.strip('/')}/{VIEW_FRAME}".lstrip("/")


def fitted(shipped: Path, config: Config, namespace: str) -> str:
    """The text of a .rviz file with the robot's frames, and a zoom and a grid to suit it."""
    document = yaml.safe_load(shipped.read_text("utf-8"))
    manager = document["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = config.frames_map
    manager["Views"]["Current"] |= {
        "Target Frame": view_frame(config, namespace) or config.frames_base or "base_link",
        "Scale": PIXELS / (2 * config.view_radius),
    }
    displays = {each["Name"]: each for each in manager["Displays"]}
    displays["Grid"]["Cell Size"] = 10.0 ** round(math.log10(config.view_radius / 4))
    displays["Risk"]["Enabled"] = bool(config.risk_classes)
    return yaml.safe_dump(document)

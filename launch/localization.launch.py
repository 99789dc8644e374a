"""Both nodes, in a saved map that they leave as it is."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.parameter_descriptions import ParameterValue

from hybrid_belief_ros.nodes.launching import arguments, config_file, estimator
from launch import LaunchDescription


def _nodes(context: Any) -> list[Any]:
    file = Path(LaunchConfiguration("map").perform(context)).expanduser().resolve()
    # As text, so that a map named 2024 is not taken for a number.
    folder, name = (ParameterValue(each, value_type=str) for each in (str(file.parent), file.name))
    return estimator(settings={"mode": "localization", "map.folder": folder, "map.load": name})


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("map", description="The path of a saved map"),
            *arguments(config_file("tracker.yaml"), use_sim_time="false"),
            OpaqueFunction(function=_nodes),
        ]
    )

"""Both nodes, fed from a simulated robot that goes round six objects."""

import atexit
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration

from hybrid_belief_ros.io.run_folder import write_run_folder
from hybrid_belief_ros.nodes.launching import arguments, estimator, player
from hybrid_belief_ros.sim import scenarios
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    run = mkdtemp(prefix="hybrid-belief-demo-")
    atexit.register(rmtree, run)
    write_run_folder(Path(run), scenarios.demo().messages())
    return LaunchDescription(
        [
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            *arguments("demo.yaml", use_sim_time="true", rviz="true"),
            *estimator(lossless=True),
            player(run, LaunchConfiguration("rate")),
        ]
    )

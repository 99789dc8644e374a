"""What the launch files share. `ros2 launch` runs it in a Python that may have no GTSAM."""

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PythonExpression
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ..core.errors import HybridBeliefError
from ..recordings.params import PACKAGE, ParameterFile, config_from


def config_file(name: str) -> str:
    return str(Path(get_package_share_directory(PACKAGE), "config", name))


def arguments(params_file: Any, use_sim_time: str, rviz: str = "false") -> list[Any]:
    """The arguments of every launch file, with these defaults."""
    return [
        DeclareLaunchArgument(
            "params_file",
            default_value=params_file,
            description="Parameters of all the nodes",
        ),
        DeclareLaunchArgument(
            "namespace", default_value="", description="Namespace of the nodes and their topics"
        ),
        DeclareLaunchArgument(
            "use_sim_time", default_value=use_sim_time, description="Take the time from /clock"
        ),
        DeclareLaunchArgument(
            "namespace_tf",
            default_value="false",
            description="Put tf and tf_static in the namespace, as Nav2 does",
        ),
        DeclareLaunchArgument("rviz", default_value=rviz, description="Start rviz2"),
    ]


def _sim_time() -> dict[str, Any]:
    return {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}


def _tf_remappings() -> list[tuple[str, Any]]:
    is_global = ["'", LaunchConfiguration("namespace_tf"), "'.lower() not in ('true', '1')"]
    slash = PythonExpression(["'/' * (", *is_global, ")"])
    return [(f"/{topic}", [slash, topic]) for topic in ("tf", "tf_static")]


def _node(executable: str, overrides: dict[str, Any], **options: Any) -> Node:
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=LaunchConfiguration("namespace"),
        output="screen",
        remappings=_tf_remappings(),
        parameters=[LaunchConfiguration("params_file"), _sim_time() | overrides],
        **options,
    )


def _check_params_file(context: Any) -> None:
    """launch_ros would only warn, and start the nodes on their defaults."""
    if not Path(file := LaunchConfiguration("params_file").perform(context)).is_file():
        raise HybridBeliefError(f"params_file {file!r} is not a file")


def _rviz(context: Any) -> list[Node]:
    file, namespace = (
        LaunchConfiguration(o).perform(context) for o in ("params_file", "namespace")
    )
    try:
        frame = config_from(ParameterFile(Path(file)).values(namespace or "/")).frames_map
    except HybridBeliefError:
        return []  # The belief node says what is wrong, and ends the launch.
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=LaunchConfiguration("namespace"),
            arguments=["-d", config_file("hybrid_belief.rviz"), "-f", frame],
            parameters=[_sim_time()],
            remappings=_tf_remappings(),
        )
    ]


def estimator(lossless: bool = False, settings: dict[str, Any] | None = None) -> list[Any]:
    """Both nodes, and rviz2 if asked for. `lossless` is for playback, where nothing may be shed."""
    overrides = {"input.reliable": True, "input.queue": 100_000} if lossless else {}
    return [
        OpaqueFunction(function=_check_params_file),
        _node(
            "belief_node",
            overrides | (settings or {}),
            on_exit=Shutdown(reason="the belief node has exited"),
        ),
        _node("hypothesis_manager", {}),
        OpaqueFunction(function=_rviz, condition=IfCondition(LaunchConfiguration("rviz"))),
    ]


def player(source: Any, rate: Any) -> Node:
    words = [source, "--rate", rate, "--clock", LaunchConfiguration("use_sim_time")]
    return _node("player", {}, arguments=words)

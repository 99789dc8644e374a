"""What the launch files share. `ros2 launch` runs it in a Python that may have no GTSAM."""

import atexit
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PythonExpression
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..display import rviz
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


def node(
    executable: str,
    overrides: dict[str, Any] | None = None,
    defaults: dict[str, Any] | None = None,
    **options: Any,
) -> Node:
    """The parameter file wins over `defaults`, and `overrides` over both."""
    file, last = LaunchConfiguration("params_file"), _sim_time() | (overrides or {})
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=LaunchConfiguration("namespace"),
        output="screen",
        remappings=_tf_remappings(),
        parameters=[*filter(None, [defaults]), file, last],
        **options,
    )


def launch_config(context: Any) -> Config:
    """Reads the parameter file, and raises if it is bad.

    Left to itself, launch_ros would start the nodes on their defaults.
    """
    if not Path(file := LaunchConfiguration("params_file").perform(context)).is_file():
        raise HybridBeliefError(f"params_file {file!r} is not a file")
    return config_from(ParameterFile(Path(file)).values(_namespace(context)))


def _namespace(context: Any) -> str:
    return LaunchConfiguration("namespace").perform(context) or "/"


def _rviz(config: Config, namespace: str) -> Node:
    atexit.register(rmtree, folder := mkdtemp(prefix="hybrid-belief-rviz-"))
    file = Path(folder, name := "hybrid_belief.rviz")
    file.write_text(rviz.fitted(Path(config_file(name)), config, namespace), "utf-8")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=LaunchConfiguration("namespace"),
        arguments=["-d", str(file)],
        parameters=[_sim_time()],
        remappings=_tf_remappings(),
    )


def estimator(
    lossless: bool = False,
    settings: dict[str, Any] | None = None,
    defaults: dict[str, Any] | None = None,
) -> list[Any]:
    """Both nodes, and rviz2 if asked for. `lossless` is for playback, where nothing may be shed."""

    def nodes(context: Any) -> list[Node]:
        config, viewers = launch_config(context), []
        overrides = dict(settings or {})
        if lossless:
            overrides |= {"input.reliable": True, "input.queue": 100_000}
        if IfCondition(LaunchConfiguration("rviz")).evaluate(context):
            viewers = [_rviz(config, _namespace(context))]
            if frame := rviz.view_frame(config, _namespace(context)):
                overrides["view.frame"] = ParameterValue(frame, value_type=str)
        stop = Shutdown(reason="the belief node has exited")
        belief_node = node("belief_node", overrides, defaults, on_exit=stop)
        return [belief_node, node("hypothesis_manager"), *viewers]

    return [OpaqueFunction(function=nodes)]


def player(source: Any, rate: Any) -> Node:
    words = [source, "--rate", rate, "--clock", LaunchConfiguration("use_sim_time")]
    return node("player", arguments=words)

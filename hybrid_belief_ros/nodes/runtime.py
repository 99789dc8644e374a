"""What the nodes share: start-up, parameters, quality of service and exit."""

import os
import signal
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from importlib import import_module
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.executors import ExternalShutdownException
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from threadpoolctl import threadpool_limits

from ..core.config import PARAMETERS, Config, is_ros_parameter
from ..core.errors import HybridBeliefError
from ..report.terminal import printable


def latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


LATCHED = latched(1)


def message_type(name: str) -> Any:
    """The class for a name such as `tf2_msgs/msg/TFMessage`, or None if it is not installed."""
    package, _, type_name = name.partition("/msg/")
    if not (package.isidentifier() and type_name.isidentifier()):
        return None
    try:
        return getattr(import_module(f"{package}.msg"), type_name, None)
    except ImportError:
        return None


class ConfiguredNode(Node):
    """Both nodes declare every parameter, so one file serves both. The `live` ones can be set."""

    def __init__(self, name: str, live: Collection[str] = ()) -> None:
        Node.__init__(self, name, automatically_declare_parameters_from_overrides=True)
        given = {key: each.value for key, each in self.get_parameters_by_prefix("").items()}
        given = {key: value for key, value in given.items() if not is_ros_parameter(key)}
        self.config = Config.from_parameters({k: v for k, v in given.items() if v is not None})
        for key, value in self.config.to_parameters().items():
            if key in given:
                self.undeclare_parameter(key)
            shared = key.split(".", 2)[2] if key.startswith("sensors.") else key
            descriptor = ParameterDescriptor(
                description=PARAMETERS[shared].description,
                read_only=key not in live,
                dynamic_typing=True,
            )
            self.declare_parameter(
                key, None if value == [] else value, descriptor, ignore_override=True
            )
        self.add_on_set_parameters_callback(self._set)

    def reconfigure(self, config: Config) -> None:
        self.config = config

    def _set(self, parameters: list[Any]) -> SetParametersResult:
        changes = {each.name: each.value for each in parameters if each.name in PARAMETERS}
        try:
            if changes:
                self.reconfigure(Config.from_parameters(self.config.to_parameters() | changes))
        except HybridBeliefError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _interrupt_once(*_: object) -> None:
    """Ctrl-C can come twice: from the terminal, and from `ros2 launch`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def run(make_node: Callable[[], Node], spin: Callable[[Any], None] = rclpy.spin) -> int:
    """Spins a node until it is signalled. A known error is one line of log, and exit status 1."""
    status = 0
    threadpool_limits(1)  # The matrices are small, and the robot needs its other cores.
    sys.setswitchinterval(0.0005)  # Every ROS call of the executor waits this long for the worker.
    signal.signal(signal.SIGINT, _interrupt_once)
    rclpy.init()
    try:
        spin(make_node())
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except HybridBeliefError as error:
        get_logger("hybrid_belief").fatal(printable(str(error)))
        status = 1
    except Exception:
        if rclpy.ok():
            raise  # Otherwise a signal closed the context under a call that was using it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(RuntimeError):  # rclpy's own signal thread may get there first.
        rclpy.try_shutdown()
    sys.stdout.flush()
    os._exit(status)  # A solve in another thread may be long, and cannot be interrupted.

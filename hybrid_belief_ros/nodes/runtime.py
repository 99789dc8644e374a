"""What the nodes share: start-up, parameters, quality of service and exit."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from importlib import import_module
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from threadpoolctl import threadpool_limits

from ..core.config import PARAMETERS, Config
from ..core.errors import HybridBeliefError
from ..recordings.params import config_from
from ..report.terminal import printable
from .arguments import Arguments


def latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


LATCHED = latched(1)
STEADY = Clock(clock_type=ClockType.STEADY_TIME)
_SIGNALS = signal.SIGINT, signal.SIGTERM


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
    """A node whose ROS parameters are those of a `Config`.

    Each node declares every parameter, so that one file serves them all. Only the `live` ones can
    be set while it runs.
    """

    def __init__(self, name: str, config: Config | None, live: Collection[str] = ()) -> None:
        """With no `config`, it is made from the parameters that rcl has read."""
        Node.__init__(self, name, automatically_declare_parameters_from_overrides=True)
        given = {key: each.value for key, each in self.get_parameters_by_prefix("").items()}
        self.config = config or config_from({k: v for k, v in given.items() if v is not None})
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

    def leave(self) -> None:
        """Called once the node has stopped spinning, for whatever reason."""

    def _set(self, parameters: list[Any]) -> SetParametersResult:
        changes = {o.name: o.value for o in parameters if o.name in PARAMETERS}
        try:
            if changes:
                self.reconfigure(Config.from_parameters(self.config.to_parameters() | changes))
        except HybridBeliefError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _interrupt_once(*_: object) -> None:
    """Ctrl-C can come twice: from the terminal, and from `ros2 launch`."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _start(arguments: Arguments, make_node: Callable[[Config], Node], keeps_ros: bool) -> Node:
    config = arguments.read()
    try:
        signals = SignalHandlerOptions.NO if keeps_ros else None
        rclpy.init(args=[sys.argv[0], *arguments.for_rcl], signal_handler_options=signals)
    except RuntimeError as error:
        raise HybridBeliefError(f"--ros-args: {error}") from None
    node = make_node(config)
    for each in arguments.warnings:
        node.get_logger().warning(printable(each))
    gc.freeze()  # Otherwise the collector walks through all the libraries, again and again.
    return node


def run(
    arguments: Arguments,
    make_node: Callable[[Config], Node],
    spin: Callable[[Any], None] = rclpy.spin,
    keeps_ros: bool = False,
) -> int:
    """Spins a node until it is signalled. A known error is one line of log, and exit status 1.

    With `keeps_ros`, the node can still publish in `leave`. It needs a timer to notice a signal.
    """
    status, node, failure = 0, None, None
    try:
        for number in _SIGNALS:
            signal.signal(number, _interrupt_once)
        threadpool_limits(1)  # The matrices are small, and the robot needs its other cores.
        sys.setswitchinterval(0.0005)  # Or each ROS call would wait 5 ms for the worker's GIL.
        spin(node := _start(arguments, make_node, keeps_ros))
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except HybridBeliefError as error:
        get_logger("hybrid_belief").fatal(printable(str(error)))
        status = 1
    except Exception as error:
        is_signalled = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
        if not is_signalled and (node is None or rclpy.ok()):
            failure = error  # Otherwise a signal closed the context under a call that was using it.
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if isinstance(node, ConfiguredNode):
        node.leave()
    if failure:
        raise failure
    with suppress(RuntimeError):  # rclpy's own signal thread may get there first.
        rclpy.try_shutdown()
    sys.stdout.flush()
    os._exit(status)  # A solve in another thread may be long, and cannot be interrupted.

"""The bond by which Nav2's lifecycle manager knows that a node still runs."""

from typing import Any

from rclpy.node import Node

try:
    from bondpy.bondpy import Bond
except ImportError:
    Bond = None

_HEARTBEAT, _TIMEOUT = 0.1, 4.0  # Seconds, as Nav2's own nodes have them.


class ManagerBond:
    """The node's bond with a lifecycle manager, while active. Without bondpy it does nothing."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._bond: Any = None

    def form(self) -> None:
        if Bond is None:
            self._node.get_logger().info("no bond for a lifecycle manager: bondpy is not installed")
            return
        bond = Bond(self._node, "bond", self._node.get_name())
        bond.heartbeat_period, bond.heartbeat_timeout = _HEARTBEAT, _TIMEOUT
        bond.start()
        self._bond = bond

    def end(self) -> None:
        bond, self._bond = self._bond, None
        if bond is not None:
            bond.break_bond()
            # bondpy would destroy its subscription under the executor, which still waits on it.
            self._node.destroy_subscription(bond.sub)
            bond.shutdown()
            self._node.destroy_publisher(bond.pub)

"""The node that keeps the graph and scores the retained hypotheses."""

import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from rclpy.logging import get_logger
from std_srvs.srv import Trigger

import hybrid_belief_ros.srv as srv

from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..core.inputs import Frame, Odometry
from ..core.spelling import respelt
from ..core.version import version
from ..frontend.backlog import Backlog
from ..messages import fields
from ..messages.fields import Fields, planar
from ..recordings.checkpoint import Checkpoint
from ..recordings.params import BELIEF_NODE
from ..report.terminal import change_lines, printable
from .arguments import Arguments
from .bond import ManagerBond
from .conversions import build, read_assignments
from .health import Health
from .intake import Intake
from .live_slam import LiveSlam
from .outlets import Outlets
from .runtime import ConfiguredNode, run
from .worker import Worker

_LIVE = (
    "hypotheses.scope",
    "publish.rate",
    "risk.classes",
    "risk.radius",
    "risk.resolution",
    "view.radius",
)
_PAUSED = "the belief node is not active"
_PATIENCE = 8.0  # Seconds for the last update. `ros2 launch` kills a node 10 s after Ctrl-C.


class BeliefNode(LifecycleNodeMixin, ConfiguredNode):
    """The ROS node around the estimator: its inputs, topics, services and lifecycle.

    Once spinning, the estimator is touched by the worker's thread alone.

    In every state but active it is paused: it keeps the map, and takes in only the odometry.
    """

    def __init__(self, config: Config | None = None) -> None:
        ConfiguredNode.__init__(self, BELIEF_NODE, config, _LIVE)
        LifecycleNodeMixin.__init__(self)
        config = self.config
        self._newest_odometry = -math.inf
        self._slam = slam = LiveSlam(config, self._ahead, self._check_can_answer)
        self._outlets = Outlets(self, slam)
        self._checkpoint = None
        if config.map_folder or config.map_checkpoint:
            self._checkpoint = Checkpoint(slam, self._map_file("checkpoint"))
        if config.map_load:
            slam.load(self._map_file(config.map_load))
            self._outlets.publish(slam.belief())
        backlog = Backlog(config, slam.drops)
        self._worker = Worker(self, backlog, self._update, self._outlets.publish_slow)
        self._intake = Intake(self, slam.drops, backlog.patience, self._worker.put, self._broadcast)
        self._health = Health(self, slam.drops, self._intake, self._worker, self._outlets)
        self._serve(srv.EditHypotheses, "edit_hypotheses", self._edit)
        self._serve(srv.ProbabilityNear, "probability_near", self._probability_near)
        self._serve(srv.SaveMap, "save_map", self._save)
        self._serve(srv.LoadMap, "load_map", self._load)
        self._serve(Trigger, "reset_map", self._reset)
        self._serve(Trigger, "map_changes", self._changes)
        self._serve(srv.NextViews, "next_views", self._next_views)
        if not config.localiser_external:
            self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._relocate, 1)
        self._bond = ManagerBond(self)
        self._pause(True)
        self.get_logger().info(f"hybrid-belief {version()}")
        self._worker.start()
        if config.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, _: Any) -> Any:
        if not self.config.autostart:
            self._bond.form()
        return self._pause(False)

    def on_deactivate(self, _: Any) -> Any:
        self._bond.end()
        return self._pause(True)

    def on_shutdown(self, state: Any) -> Any:
        return self.on_deactivate(state)

    def leave(self) -> None:
        """Saves what has been mapped. ROS may be gone by now, so it does not use the node's log."""
        if self._checkpoint is None:
            return
        try:
            if not self._worker.stop(_PATIENCE):
                raise HybridBeliefError("the map is not saved, as an update is still under way")
            if self._checkpoint.write(after_failure=self._worker.has_failed):
                get_logger("hybrid_belief").info(printable(f"saved {self._checkpoint.path}"))
        except HybridBeliefError as error:
            get_logger("hybrid_belief").error(printable(str(error)))

    def reconfigure(self, config: Config) -> None:
        def apply() -> None:
            self._slam.reconfigure(config)
            self._outlets.publish(self._slam.belief())

        if self._slam.classes:
            known = self._slam.classes
            for name in set(respelt(config.risk_classes, known)) - set(known):
                raise HybridBeliefError(f"unknown class {name!r}")
        self.config = config
        self._worker.submit(apply)

    def _pause(self, paused: bool) -> Any:
        self._worker.is_paused = paused
        self._slam.drops.stand("paused", _PAUSED if paused else "")
        self._worker.submit(self._outlets.renew_risk)
        return TransitionCallbackReturn.SUCCESS

    def _relocate(self, message: Any) -> None:
        frame = message.header.frame_id.lstrip("/")

        def apply() -> None:
            try:
                if frame not in ("", self.config.frames_map):
                    raise HybridBeliefError(f"it is in {frame!r}, and not in the map frame")
                self._slam.relocate(planar(message.pose.pose))
            except HybridBeliefError as error:
                self._slam.drops.add("initialpose cannot be used", str(error))

        self._worker.submit(apply)

    def _next_views(self, request: Any) -> Fields:
        views = self._slam.next_views(request.object_id or None, request.distance)
        self._outlets.show_view(views[0].pose)
        poses = [fields.pose(each.pose) for each in views]
        gains = [each.gain for each in views]
        return {"object_id": views[0].object_id, "poses": poses, "gains": gains}

    def _update(self, frame: Frame) -> None:
        self._outlets.publish(self._slam.update(frame))
        if self._checkpoint is not None:
            self._checkpoint.tick(frame.stamp)

    def _ahead(self) -> tuple[float, list[Frame]]:
        """The newest odometry's stamp, which reveals a silent sensor, and the waiting frames."""
        return self._newest_odometry, self._worker.unused_frames()

    def _broadcast(self, reading: Odometry) -> None:
        self._newest_odometry = reading.stamp
        if not self._worker.is_paused:
            self._outlets.broadcast(reading, self._intake.decoder.body)

    def _serve(self, kind: Any, name: str, handler: Callable[[Any], Fields]) -> None:
        def answer(request: Any) -> Any:
            try:
                return build(kind.Response, {"success": True} | handler(request))
            except HybridBeliefError as error:
                return kind.Response(success=False, message=str(error))

        async def callback(request: Any, _: Any) -> Any:
            return await self._worker.submit(lambda: answer(request))

        self.create_service(kind, name, callback, callback_group=ReentrantCallbackGroup())

    def _edit(self, request: Any) -> Fields:
        add = read_assignments(request.add)
        remove = read_assignments(request.remove)
        self._outlets.publish(self._slam.edit_hypotheses(add, remove, request.clear))
        return {}

    def _check_can_answer(self) -> None:
        if self._worker.is_paused:
            raise HybridBeliefError(_PAUSED)
        self._health.check_heard()

    def _probability_near(self, request: Any) -> Fields:
        point = (request.point.x, request.point.y) if request.use_point else None
        lower, upper = self._slam.probability_near(request.classes, request.radius, point)
        stamp = self._outlets.belief.stamp if self._outlets.belief else 0.0
        return {"probability_lower": lower, "probability_upper": upper, "stamp": fields.time(stamp)}

    def _save(self, request: Any) -> Fields:
        self._slam.save(file := self._map_file(request.name))
        return {"message": file}

    def _load(self, request: Any) -> Fields:
        file = self._map_file(request.name)
        self._slam.load(file, planar(request.pose) if request.use_pose else None)
        self._outlets.publish(self._slam.belief())
        return {"message": file}

    def _reset(self, _: Any) -> Fields:
        self._slam.reset()
        self._outlets.publish(self._slam.belief())
        return {}

    def _changes(self, _: Any) -> Fields:
        return {"message": "\n".join(change_lines(self._slam.changes()))}

    def _map_file(self, name: str) -> Path:
        if not self.config.map_folder:
            raise HybridBeliefError("set the parameter map.folder to save and load maps")
        file = Path(self.config.map_folder).expanduser() / f"{name.removesuffix('.npz')}.npz"
        if not re.fullmatch(r"\w[\w.-]{0,59}", name) or file.is_symlink():
            raise HybridBeliefError(
                f"{name[:80]!r} is not the name of a file in map.folder; "
                "use letters, digits, _, - and ."
            )
        return file


def main() -> int:
    return run(Arguments(BELIEF_NODE, sys.argv[1:]), BeliefNode)


if __name__ == "__main__":
    main()

"""`make demo`: the two nodes and a player, as separate processes over DDS on this machine alone."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from ament_index_python import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Path as Poses
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

import hybrid_belief_ros.msg as msg

from ..core.outputs import Belief
from ..messages import style
from ..recordings.params import BELIEF_NODE, MANAGER, PACKAGE, load_config
from ..recordings.recording import read_frames
from ..recordings.truth import Truth
from ..report.history import History, Moment
from ..report.journey import Log
from ..report.page import Run, write_report
from ..report.picture import save_picture
from ..report.scoring import score
from ..report.terminal import belief_summary, census, object_lines
from .conversions import read_belief, read_objects, read_path, with_states
from .network import stay_on_this_machine
from .runtime import LATCHED

_RATE, _DEADLINE, _PRINT_EVERY, _SETTLE = 2.0, 120.0, 2.0, 0.3
_MAP = {
    "objects": msg.ObjectBeliefArray,
    "object_states": msg.ObjectStateArray,
    "path": Poses,
}


class Observer(Node):
    """Keeps the last belief of each stamp, which is the one after the manager has acted."""

    def __init__(self) -> None:
        super().__init__("demo_observer")
        self.history = History()
        self.classes = list[str]()
        self.last_heard = time.monotonic()
        self.belief: Belief | None = None
        self._newest: dict[str, Any] = {}
        self._printed = -float("inf")
        self.create_subscription(msg.Belief, "hypotheses", self._on_belief, LATCHED)
        self.health: dict[str, Any] = {"ok": True, "findings": []}
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        for topic, kind in _MAP.items():
            self.create_subscription(kind, topic, partial(self._newest.__setitem__, topic), LATCHED)

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            values = {each.key: each.value for each in status.values}
            if "findings" in values:
                found = [{"code": values["findings"], "message": status.message}]
                is_ok = status.level != DiagnosticStatus.ERROR
                self.health = {"ok": is_ok, "findings": found if values["findings"] else []}

    def moment(self) -> Moment | None:
        if self.belief is None or len(self._newest) < len(_MAP):
            return None
        objects, states, path = (self._newest[topic] for topic in _MAP)
        self.classes = list(objects.classes)
        return Moment(self.belief, with_states(read_objects(objects), states), read_path(path))

    def _on_belief(self, message: Any) -> None:
        belief, self.last_heard = read_belief(message), time.monotonic()
        if (moment := self.moment()) is not None and belief.stamp > moment.belief.stamp:
            self.history.add_belief(moment.belief)
            self.history.offer_moment(lambda: moment)
            by_id = {each.object_id: each for each in moment.objects}
            self.history.offer_objects(
                moment.belief.stamp, by_id.keys, lambda names: [by_id[n] for n in names]
            )
            if moment.belief.stamp >= self._printed + _PRINT_EVERY:
                self._printed = moment.belief.stamp
                self._print(moment)
        self.belief = belief

    def _print(self, moment: Moment) -> None:
        tops = [(each.object_id, *style.likeliest(each, 1)[0]) for each in moment.objects]
        named = ", ".join(f"{name} {self.classes[c]} {style.percent(p)}" for name, c, p in tops)
        named = census(moment.objects) or named
        seconds = moment.belief.stamp - self.history.series.array[0, 0]
        print(f"{seconds:5.1f} s  {belief_summary(moment.belief)}\n         {named}", flush=True)


def _show(run: Path, out: Path) -> None:
    stay_on_this_machine()
    print(f"To watch, run rviz2 with ROS_DOMAIN_ID={os.environ['ROS_DOMAIN_ID']}", flush=True)
    truth = Truth.read(run)
    settings = ["--ros-args", "--params-file", str(run / "params.yaml")]
    settings += ["-p", "input.reliable:=true", "-p", "publish.rate:=20"]
    settings += ["-p", "use_sim_time:=true"]
    player = ["player", str(run), "--rate", str(_RATE), "--clock", "true"]
    rclpy.init()
    observer = Observer()
    with ExitStack() as stack:
        processes = []
        for name, *words in [BELIEF_NODE], [MANAGER], player:
            command = [f"{get_package_prefix(PACKAGE)}/lib/{PACKAGE}/{name}", *words, *settings]
            processes.append(stack.enter_context(subprocess.Popen(command)))
            stack.callback(processes[-1].terminate)
        deadline = time.monotonic() + _DEADLINE
        end = truth.trajectory[-1, 0]
        while not (
            observer.belief
            and observer.belief.stamp >= end
            and time.monotonic() > observer.last_heard + _SETTLE
        ):
            if any(each.poll() for each in processes) or time.monotonic() > deadline:
                sys.exit("error: the nodes did not finish the run; see their output above")
            rclpy.spin_once(observer, timeout_sec=0.1)

    if (last := observer.moment()) is None:
        sys.exit("error: the belief node published no map")
    history, classes = observer.history, observer.classes
    history.finish(last)
    errors = score(truth, last.path, last.objects, classes)
    config = load_config(run / "params.yaml")
    history.log = Log(config.association == "known")
    for frame in read_frames(run, config):
        history.log.add(frame)
    save_picture(out / "demo.png", history, classes)
    parts = observer.health, config.to_parameters(), truth, errors, errors.lines()
    write_report(out / "report.html", Run("Demo", history, classes, *parts))
    print("", *object_lines(last.objects, classes), *errors.lines(), sep="\n")
    print(f"saved {out / 'demo.png'} and {out / 'report.html'}")


def main() -> int:
    try:
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, signal.default_int_handler)
        _show(Path(sys.argv[1]), Path(sys.argv[2]))
    except (KeyboardInterrupt, ExternalShutdownException):
        return 130
    return 0

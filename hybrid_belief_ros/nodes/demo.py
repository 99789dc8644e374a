"""`make demo`: the two nodes and a player, as separate processes over DDS on this machine alone."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import rclpy
from nav_msgs.msg import Path as PathMessage
from rclpy.node import Node

import hybrid_belief_ros.msg as msg

from ..core.outputs import Belief
from ..messages import style
from ..recordings.params import load_config
from ..recordings.truth import Truth
from ..report.history import History, Moment
from ..report.page import write_report
from ..report.picture import save_picture
from ..report.scoring import score
from ..report.terminal import belief_summary, object_lines
from .conversions import read_belief, read_objects, read_path
from .runtime import LATCHED

_RATE, _DEADLINE, _PRINT_EVERY, _SETTLE = 2.0, 120.0, 2.0, 0.3


class Observer(Node):
    """Keeps the last belief of each stamp, which is the one after the manager has acted."""

    def __init__(self) -> None:
        super().__init__("demo_observer")
        self.history, self.classes, self.last_heard = History(), list[str](), time.monotonic()
        self.belief: Belief | None = None
        self._objects: Any = None
        self._path: Any = None
        self._printed = -float("inf")
        self.create_subscription(msg.Belief, "hypotheses", self._on_belief, LATCHED)
        self.create_subscription(
            msg.ObjectBeliefArray, "objects", lambda m: setattr(self, "_objects", m), LATCHED
        )
        self.create_subscription(PathMessage, "path", lambda m: setattr(self, "_path", m), LATCHED)

    def moment(self) -> Moment | None:
        if self.belief is None or self._objects is None or self._path is None:
            return None
        self.classes = list(self._objects.classes)
        return Moment(self.belief, read_objects(self._objects), read_path(self._path))

    def _on_belief(self, message: Any) -> None:
        belief, self.last_heard = read_belief(message), time.monotonic()
        if (moment := self.moment()) is not None and belief.stamp > moment.belief.stamp:
            self.history.add_belief(moment.belief)
            self.history.offer_moment(lambda: moment)
            if moment.belief.stamp >= self._printed + _PRINT_EVERY:
                self._printed = moment.belief.stamp
                self._print(moment)
        self.belief = belief

    def _print(self, moment: Moment) -> None:
        tops = [(each.object_id, *style.likeliest(each, 1)[0]) for each in moment.objects]
        named = ", ".join(f"{name} {self.classes[c]} {style.percent(p)}" for name, c, p in tops)
        seconds = moment.belief.stamp - self.history.series.array[0, 0]
        print(f"{seconds:5.1f} s  {belief_summary(moment.belief)}\n         {named}", flush=True)


def main(run: Path, out: Path) -> None:
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
        ROS_STATIC_PEERS="",
        ROS_DOMAIN_ID=str(30 + os.getpid() % 60),
    )
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    truth = Truth.read(run)
    settings = ["--ros-args", "--params-file", str(run / "params.yaml")]
    settings += ["-p", "input.reliable:=true", "-p", "publish.rate:=20"]
    programs = ["belief_node"], ["hypothesis_manager"], ["player", str(run), "--rate", str(_RATE)]
    rclpy.init()
    observer = Observer()
    with ExitStack() as stack:
        processes = []
        for name, *words in programs:
            command = [sys.executable, "-m", f"{__package__}.{name}", *words, *settings]
            processes.append(stack.enter_context(subprocess.Popen(command)))
            stack.callback(processes[-1].terminate)
        deadline, end = time.monotonic() + _DEADLINE, truth.trajectory[-1, 0]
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
    history.add_belief(last.belief)
    history.finish(last)
    errors = score(truth, last.path, last.objects, classes)
    parameters = load_config(run / "params.yaml").to_parameters()
    save_picture(out / "demo.png", history, classes)
    write_report(
        out / "report.html", "Demo", history, classes, [], parameters, truth, errors, errors.lines()
    )
    print("", *object_lines(last.objects, classes), *errors.lines(), sep="\n")
    print(f"saved {out / 'demo.png'} and {out / 'report.html'}")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), Path(sys.argv[2]))
    except KeyboardInterrupt:
        sys.exit(130)

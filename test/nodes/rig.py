"""The installed nodes as separate processes in their own namespace, and a node that listens."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
import rclpy
from ament_index_python import PackageNotFoundError, get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor

from hybrid_belief_ros import msg
from hybrid_belief_ros.messages.fields import seconds
from hybrid_belief_ros.nodes.conversions import read_belief, read_objects
from hybrid_belief_ros.nodes.runtime import latched

_COUNT = itertools.count()


def installed(package):
    try:
        return get_package_prefix(package)
    except PackageNotFoundError:
        pytest.skip(f"{package} is not installed")


class Rig:
    def __init__(self, folder):
        self.folder, self.namespace = folder, f"/robot_{os.getpid()}_{next(_COUNT)}"
        self.node = rclpy.create_node("rig", namespace=self.namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.processes = []
        self.beliefs = self.listen(msg.Belief, "hypotheses")
        self.maps = self.listen(msg.ObjectBeliefArray, "objects")
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics", 100)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.executor.shutdown()
        self.node.destroy_node()
        for each in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(each.pid, signal.SIGKILL)
            each.wait()
            print(each.log.read_text())

    def listen(self, kind, topic, quality=None):
        received = []
        self.node.create_subscription(kind, topic, received.append, quality or latched(1000))
        return received

    def spawn(self, *command, **options):
        log = self.folder / f"{next(_COUNT)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=file,
                stderr=file,
                cwd=self.folder,
                start_new_session=True,
                **options,
            )
        process.log = log
        self.processes.append(process)
        return process

    def start(self, name, *words, settings=None):
        program = Path(get_package_prefix("hybrid_belief_ros"), "lib", "hybrid_belief_ros", name)
        return self.spawn(program, *words, *self.ros_arguments(settings))

    def ros2(self, *words):
        if not shutil.which("ros2"):
            pytest.skip("ros2cli comes only with a ROS installation")
        # A process in the background inherits an ignored SIGINT, and could not be interrupted.
        return self.spawn(
            "ros2", *words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )

    def launch(self, name, *words):
        pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS installation")
        words = [f"{name}.launch.py", f"namespace:={self.namespace}", "rviz:=false", *words]
        return self.ros2("launch", "hybrid_belief_ros", *words)

    def start_other(self, package, name, *words):
        """An executable of another ROS package. The test is skipped if that is not installed."""
        return self.spawn(Path(installed(package), "lib", package, name), *words)

    def ros_arguments(self, settings=None):
        words = ["--ros-args", "-r", f"__ns:={self.namespace}", "-r", f"/tf:={self.namespace}/tf"]
        for name, value in (settings or {}).items():
            if value != []:
                words += ["-p", f"{name}:={json.dumps(value)}"]
        return words

    def play(self, source, *words, rate=10, settings=None):
        player = self.start("player", source, "--rate", rate, *words, settings=settings)
        self.wait(lambda: player.poll() is not None, 200)
        assert player.returncode == 0

    def wait(self, condition, timeout=60):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            assert time.monotonic() < deadline, "timed out"
            self.executor.spin_once(timeout_sec=0.05)
        return result

    def wait_until(self, stamp, timeout=60):
        """For the map and the belief that include the frame of this stamp.

        The executor takes one message from each topic in turn, so the busier `hypotheses` can be
        far behind `objects` here, although the node sent it first.
        """
        self.wait(
            lambda: all(
                heard and seconds(heard[-1].header.stamp) >= stamp - 1e-6
                for heard in (self.maps, self.beliefs)
            ),
            timeout,
        )

    def call(self, kind, name, /, **request):
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready)
        future = client.call_async(kind.Request(**request))
        self.wait(future.done)
        self.node.destroy_client(client)
        return future.result()

    @property
    def belief(self):
        return read_belief(self.beliefs[-1]) if self.beliefs else None

    @property
    def statuses(self):
        return [
            s
            for each in self._diagnostics
            for s in each.status
            if s.name.startswith(self.namespace + "/")
        ]

    def figure(self, key):
        self.wait(lambda: self.statuses)
        return next((each.value for each in self.statuses[-1].values if key in each.key), None)

    def positions(self):
        return {o.object_id: [*o.pose[:2], o.z] for o in read_objects(self.maps[-1])}

    def map(self):
        """Id to (x, y), and id to the class probabilities."""
        objects = read_objects(self.maps[-1])
        return {o.object_id: o.pose[:2] for o in objects}, {
            o.object_id: o.probabilities for o in objects
        }

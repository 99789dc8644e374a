"""The reference workload through the live nodes for ten minutes, at 10 and at 30 Hz."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor

from hybrid_belief_ros import Config, msg
from hybrid_belief_ros.frontend.topics import INPUTS
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.messages.fields import seconds
from hybrid_belief_ros.nodes.runtime import LATCHED, message_type
from hybrid_belief_ros.recordings.bag_types import serialise
from hybrid_belief_ros.recordings.params import write_params
from hybrid_belief_ros.sim import scenarios

from .measure import heading, process_megabytes, row

_SECONDS = 600


@contextmanager
def _nodes(config: Config, namespace: str) -> Iterator[subprocess.Popen[bytes]]:
    with TemporaryDirectory() as folder:
        write_params(params := Path(folder, "params.yaml"), config)
        words = [
            "--ros-args",
            "--params-file",
            str(params),
            "-r",
            f"__ns:={namespace}",
            "--log-level",
            "error",
        ]
        nodes = [
            subprocess.Popen([sys.executable, "-m", f"hybrid_belief_ros.nodes.{n}", *words])
            for n in ("belief_node", "hypothesis_manager")
        ]
        try:
            yield nodes[0]
        finally:
            for each in nodes:
                each.terminate()
                each.wait()


def _stolen_seconds() -> float:
    """For each core, the time that a virtual machine has spent waiting for its host."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def _drive(rate: int) -> None:
    """Latency is from publishing a frame to receiving the first belief that includes it."""
    world, namespace = scenarios.loop(steps=rate * _SECONDS), f"/bench_{rate}"
    node, executor = rclpy.create_node("driver", namespace=namespace), SingleThreadedExecutor()
    executor.add_node(node)
    sent, latencies, statuses = dict[float, float](), list[float](), list[Any]()

    def on_belief(message: Any) -> None:
        if (start := sent.pop(seconds(message.header.stamp), None)) is not None:
            latencies.append(1000 * (time.monotonic() - start))

    node.create_subscription(msg.Belief, "hypotheses", on_belief, 1000)
    node.create_subscription(msg.ObjectBeliefArray, "objects", lambda _: None, LATCHED, raw=True)
    node.create_subscription(
        DiagnosticArray,
        "/diagnostics",
        lambda m: statuses.extend(s for s in m.status if namespace in s.name),
        10,
    )
    kinds = ("odometry", "bearings", "classifications")
    outlets = {
        k: node.create_publisher(message_type(INPUTS[k].type), INPUTS[k].topic(world.config), 100)
        for k in kinds
    }
    with _nodes(world.config, namespace) as belief_node:
        while not statuses:
            executor.spin_once(timeout_sec=0.1)
        began, early, stolen = time.monotonic(), 0.0, _stolen_seconds()
        for index, message in enumerate(world.messages()):
            kind, content = fields.sensed(message)
            while (wait := began + index // 3 / rate - time.monotonic()) > 0:
                executor.spin_once(timeout_sec=wait)
            outlets[kind].publish(serialise(INPUTS[kind].type, content))
            sent[message.stamp] = time.monotonic()
            early = process_megabytes("VmRSS", belief_node.pid) if index == 3 * 60 * rate else early
        while time.monotonic() < began + _SECONDS + 5:
            executor.spin_once(timeout_sec=0.1)
        shed = sum(
            int(each.value) for each in statuses[-1].values if each.key.startswith("dropped")
        )
        memory = [
            round(m)
            for m in (early, *(process_megabytes(f, belief_node.pid) for f in ("VmRSS", "VmHWM")))
        ]
        row(
            rate,
            rate * _SECONDS,
            *np.percentile(latencies, [50, 99]),
            round(max(latencies)),
            shed,
            *memory,
            round(100 * (_stolen_seconds() - stolen) / _SECONDS),
        )


def main() -> None:
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(30 + os.getpid() % 60)
    )
    rclpy.init()
    heading(
        "Frames a second",
        "Frames",
        "Latency p50 (ms)",
        "p99",
        "Worst",
        "Frames shed",
        "Memory at 1 min (MB)",
        "At the end",
        "Peak",
        "Time taken by the host (%)",
    )
    for rate in 10, 30:
        _drive(rate)

"""The live nodes: at a steady rate, overloaded, and for half an hour behind a faulty tracker."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message

from hybrid_belief_ros import Config, Slam, msg, srv
from hybrid_belief_ros.frontend.topics import INPUTS
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.nodes.network import stay_on_this_machine
from hybrid_belief_ros.nodes.runtime import LATCHED, message_type
from hybrid_belief_ros.recordings.bag_types import serialise
from hybrid_belief_ros.recordings.params import NODES, write_params
from hybrid_belief_ros.recordings.published import MAP_TOPICS
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.world import World

from .measure import heading, process_megabytes, row

_KINDS = "odometry", "bearings", "classifications"
_SHIFT, _PARTS = 1800, 6  # Seconds, and the parts that are reported.
_BURST = 900  # Frames. No more may wait than `input.queue` allows.
_LOADED, _VISIT = 5000, 600  # Objects, and frames.
_NAMESPACES = (f"/bench_{os.getpid()}_{n}" for n in count())


@dataclass
class Drive:
    """Times are in seconds from the first frame."""

    beliefs: list[tuple[float, float]] = field(default_factory=list)
    """When each new belief was received, and when its frame had been published."""
    states: list[tuple[float, float, int]] = field(default_factory=list)
    """Once a second: the time, the belief node's memory, and the still objects on the map."""
    shed: int = 0
    answers: list[float] = field(default_factory=list)
    """How long `probability_near` took each time that it answered."""

    def latencies(self, start: float = 0.0, end: float = np.inf) -> np.ndarray:
        return np.array([1000 * (at - sent) for at, sent in self.beliefs if start <= sent < end])

    def greatest_age(self) -> float:
        """A belief is at its oldest just before the next arrives."""
        received, sent = np.transpose(self.beliefs)
        return float((received[1:] - sent[:-1]).max())


@contextmanager
def _nodes(config: Config, namespace: str) -> Iterator[subprocess.Popen[bytes]]:
    with TemporaryDirectory() as folder:
        write_params(params := Path(folder, "params.yaml"), config)
        words = ["--ros-args", "--params-file", str(params), "-r", f"__ns:={namespace}"]
        nodes = [
            subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    f"hybrid_belief_ros.nodes.{n}",
                    *words,
                    "--log-level",
                    "error",
                ]
            )
            for n in NODES
        ]
        try:
            yield nodes[0]
        finally:
            for each in nodes:
                each.terminate()
                each.wait()


def _serialised(world: World) -> Iterator[tuple[float, str, bytes]]:
    for message in world.messages():
        kind, content = fields.sensed(message)
        yield message.stamp, kind, serialise(INPUTS[kind].type, content)


def drive(
    config: Config, messages: Iterable[tuple[float, str, bytes]], rate: float, asks: bool = False
) -> Drive:
    """If it `asks`, it also listens to every map topic, and asks the safety question at 3 Hz."""
    node = rclpy.create_node("driver", namespace=(namespace := next(_NAMESPACES)))
    (executor := SingleThreadedExecutor()).add_node(node)
    result = Drive()
    sent = dict[float, float]()
    heard = dict[str, Any]()
    began = 0.0

    def on_belief(data: bytes) -> None:
        """The stamp comes first, and reading the rest would take the nodes' processor."""
        whole, nano = np.frombuffer(data, np.int32, 2, 4).tolist()
        if (start := sent.pop(round(whole + nano / 1e9, 6), None)) is not None:
            result.beliefs.append((time.monotonic() - began, start))

    def on_diagnostics(message: Any) -> None:
        for status in (each for each in message.status if each.name.startswith(f"{namespace}/")):
            heard["status"] = status
            result.shed = sum(int(each.value) for each in status.values if "shed" in each.key)
            if "map" in heard:
                states = deserialize_message(heard["map"], msg.ObjectStateArray).objects
                still = sum(each.existence > 0.5 > each.moving for each in states)
                memory = process_megabytes("VmRSS", belief_node.pid)
                result.states.append((time.monotonic() - began, memory, still))

    node.create_subscription(msg.Belief, "hypotheses", on_belief, 1000, raw=True)
    node.create_subscription(
        msg.ObjectStateArray, "object_states", lambda m: heard.update(map=m), LATCHED, raw=True
    )
    node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 10)
    client = node.create_client(srv.ProbabilityNear, "probability_near")

    def ask() -> None:
        def note(future: Any) -> None:
            if future.result().success:
                result.answers.append(time.monotonic() - start)

        request = srv.ProbabilityNear.Request(classes=config.classes[:1], radius=2.0)
        start = time.monotonic()
        if result.beliefs:
            client.call_async(request).add_done_callback(note)

    if asks:
        node.create_timer(0.33, ask)
        for topic, name in MAP_TOPICS.items():
            node.create_subscription(message_type(name), topic, lambda _: None, LATCHED, raw=True)
    outlets = {
        k: node.create_publisher(message_type(INPUTS[k].type), INPUTS[k].topics(config)[0], 100)
        for k in _KINDS
    }
    with _nodes(config, namespace) as belief_node:
        while not heard:
            executor.spin_once(timeout_sec=0.1)
        began = time.monotonic() + 1.0
        for index, (stamp, kind, data) in enumerate(messages):
            executor.spin_once(timeout_sec=0.0)
            while (wait := began + index // len(_KINDS) / rate - time.monotonic()) > 0:
                executor.spin_once(timeout_sec=wait)
            if belief_node.poll() is not None:
                raise RuntimeError("the belief node has died")
            outlets[kind].publish(data)
            sent[round(stamp, 6)] = time.monotonic() - began
        while time.monotonic() - began < result.beliefs[-1][0] + 2.0:
            executor.spin_once(timeout_sec=0.1)
    node.destroy_node()
    return result


def overload() -> None:
    """What the nodes can process is found from a burst of frames, of which none may be shed."""
    world = scenarios.room(steps=_BURST)
    burst = drive(replace(world.config, input_reliable=True), list(_serialised(world)), 200)
    most = _BURST / burst.beliefs[-1][0]
    heading("Frames a second", "Shed (%)", "Latency p50 (ms)", "p99", "Greatest age (s)")
    for rate in 30, round(3 * most):
        messages = list(_serialised(scenarios.room(steps=20 * rate)))
        figures = []
        for _ in range(3):
            run = drive(world.config, messages, rate)
            shed = 100 * run.shed / (20 * rate)
            figures.append([shed, *np.percentile(run.latencies(), [50, 99]), run.greatest_age()])
        row(rate, *np.median(figures, axis=0))


def shift() -> None:
    world = scenarios.tracker(objects=24, steps=10 * _SHIFT, walkers=3)
    config = replace(world.config, noise_learn=True, hypotheses_scope=5.0)
    run = drive(config, _serialised(world), 10)
    heading("Minutes", "Still objects, of 24", "Memory (MB)", "Latency p50 (ms)", "p99", "Worst")
    for start in range(0, _SHIFT, length := _SHIFT // _PARTS):
        _, memory, still = [each for each in run.states if each[0] < start + length][-1]
        latencies = np.percentile(run.latencies(start, start + length), [50, 99, 100])
        row(
            f"{start // 60} to {(start + length) // 60}",
            still,
            round(memory),
            *map(round, latencies),
        )
    print(f"\n{run.shed} frames were shed.")


def large_map() -> None:
    """The robot wakes in the middle of a saved street with no pose, and drives on at 2 m/s."""
    world = scenarios.street(_LOADED)
    heading("Mode", "Shed", "Latency p50 (ms)", "p99", "Answers", "Their p50 (ms)", "p95", "Worst")
    with TemporaryDirectory() as folder:
        slam = Slam(world.config)
        for frame in world.frames():
            slam.update(frame)
        slam.settle()
        slam.save(Path(folder, "street.npz"))
        steps = np.arange(_VISIT)
        path = np.column_stack([1e5 + steps / 10, 0.75 * _LOADED + steps / 5, 0 * steps, 0 * steps])
        again = replace(world, truth=replace(world.truth, trajectory=path), seed=1)
        messages = list(_serialised(again))
        for mode in "localization", "mapping":
            config = replace(world.config, map_folder=folder, map_load="street", mode=mode)
            run = drive(config, messages, 10, asks=True)
            answers = 1000 * np.percentile(run.answers or [np.nan], [50, 95, 100])
            latencies = np.percentile(run.latencies(), [50, 99])
            row(mode, run.shed, *latencies, len(run.answers), *answers)


def main() -> None:
    stay_on_this_machine()
    rclpy.init()
    overload()
    large_map()
    shift()

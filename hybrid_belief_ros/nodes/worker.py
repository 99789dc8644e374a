"""The thread that runs the estimator, so that a slow update never blocks intake."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from rclpy.task import Future

from ..core.drops import Drops
from ..core.inputs import Classification, Frame

_IDLE = 0.05
_LONGEST_VIA = 10_000


class Worker:
    """Jobs go before frames. An exception in the thread is raised again in the node's executor."""

    def __init__(
        self,
        node: Node,
        drops: Drops,
        capacity: int,
        update: Callable[[Frame], None],
        between_updates: Callable[[], None],
    ) -> None:
        self._drops, self._capacity = drops, capacity
        self._update, self._between_updates = update, between_updates
        self._frames: deque[Frame] = deque()
        self._jobs: deque[tuple[Callable[[], Any], Future]] = deque()
        self._finished: deque[tuple[Future, Any]] = deque()
        self._wake, self._failure = threading.Condition(), list[Exception]()
        self._guard = node.create_guard_condition(self._deliver)
        self._node = node
        self.update_seconds, self.is_paused = 0.0, True
        self._held: Frame | None = None  # It has the odometry of a pause.

    @property
    def backlog(self) -> int:
        return len(self._frames)

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def put(self, frame: Frame) -> None:
        """When the queue is full, its oldest frame is shed. That frame's odometry is kept."""
        if self.is_paused:
            frame = replace(frame, bearings=(), classifications=(), unplaced=(), sensor=None)
        frame, self._held = _inheriting(frame, self._held) if self._held else frame, None
        if self.is_paused:
            self._held = frame
            return
        with self._wake:
            self._frames.append(frame)
            if len(self._frames) > self._capacity:
                shed = self._frames.popleft()
                self._frames[0] = _inheriting(self._frames[0], shed)
                if shed.sightings:
                    self._drops.add(
                        "frame shed; the estimator cannot keep up", f"at {shed.stamp:.3f}"
                    )
            self._wake.notify()

    def submit(self, job: Callable[[], Any]) -> Future:
        """Await the result in a service callback."""
        future = Future(executor=self._node.executor)
        with self._wake:
            self._jobs.append((job, future))
            self._wake.notify()
        return future

    def _run(self) -> None:
        try:
            while True:
                with self._wake:
                    self._wake.wait_for(lambda: self._jobs or self._frames, _IDLE)
                    jobs, self._jobs = self._jobs, deque()
                    frame = self._frames.popleft() if self._frames else None
                for job, future in jobs:
                    self._finished.append((future, job()))
                    self._guard.trigger()
                if frame is not None:
                    start = time.perf_counter()
                    self._update(frame)
                    self.update_seconds = time.perf_counter() - start
                self._between_updates()
        except Exception as error:
            self._failure.append(error)
            if self._node.context.ok():
                self._guard.trigger()

    def _deliver(self) -> None:
        if self._failure:
            raise self._failure[0]
        while self._finished:
            future, result = self._finished.popleft()
            future.set_result(result)


def _inheriting(heir: Frame, shed: Frame) -> Frame:
    """With the odometry of an earlier frame, whose sightings then have no place."""
    via = heir.via if heir.restart else shed.via + heir.via
    if len(via) > _LONGEST_VIA:
        via = tuple(each for i, each in enumerate(via) if i % 2 or each.reset)
    return replace(
        heir,
        via=via,
        restart=shed.restart or heir.restart,
        clock_step=shed.clock_step + heir.clock_step,
        unplaced=(*heir.unplaced, *(o or Classification("", {}) for _, o in shed.paired())),
    )

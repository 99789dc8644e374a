"""The thread that runs the estimator, so that a slow update never blocks intake."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from rclpy.task import Future

from ..core.inputs import Frame
from ..frontend.backlog import Backlog, with_shed_frame

_IDLE = 0.05  # Seconds after which the thread wakes with no work, to publish what is due.


class Worker:
    """Runs updates and service calls on one thread, with the calls ahead of waiting frames.

    An exception in the thread is raised again in the node's executor.
    """

    def __init__(
        self,
        node: Node,
        backlog: Backlog,
        update: Callable[[Frame], None],
        between_updates: Callable[[bool], None],
    ) -> None:
        self._frames = backlog
        self._update, self._between_updates = update, between_updates
        self._jobs: deque[tuple[Callable[[], Any], Future]] = deque()
        self._finished: deque[tuple[Future, Any]] = deque()
        self._wake = threading.Condition()
        self._failure = list[Exception]()
        self._guard = node.create_guard_condition(self._deliver)
        self._node = node
        self.update_seconds, self.is_paused = 0.0, True
        self._held: Frame | None = None  # Gathers the odometry while the node is paused.
        self._thread, self._is_stopping = threading.Thread(target=self._run, daemon=True), False

    @property
    def backlog(self) -> int:
        return len(self._frames)

    @property
    def has_failed(self) -> bool:
        return bool(self._failure)

    def start(self) -> None:
        self._thread.start()

    def stop(self, patience: float) -> bool:
        """Ends the thread. Returns whether it has ended within `patience` seconds."""
        self._is_stopping = True
        self._thread.join(patience)
        return not self._thread.is_alive()

    def put(self, frame: Frame) -> None:
        if self.is_paused:
            frame = replace(frame, bearings=(), classifications=(), unplaced=(), sensor=None)
        frame = with_shed_frame(frame, self._held) if self._held else frame
        self._held = None
        if self.is_paused:
            self._held = frame
            return
        with self._wake:
            self._frames.put(frame, time.monotonic())
            self._wake.notify()

    def unused_frames(self) -> list[Frame]:
        with self._wake:
            return self._frames.unused()

    def submit(self, job: Callable[[], Any]) -> Future:
        """Queues a job for the thread. A service callback can await the result."""
        future = Future(executor=self._node.executor)
        with self._wake:
            self._jobs.append((job, future))
            self._wake.notify()
        return future

    def _run(self) -> None:
        try:
            while not self._is_stopping:
                with self._wake:
                    self._wake.wait_for(lambda: self._jobs or self._frames, _IDLE)
                    jobs, self._jobs = self._jobs, deque()
                for job, future in jobs:
                    self._finished.append((future, job()))
                    self._guard.trigger()
                with self._wake:
                    frame = self._frames.take(time.monotonic()) if self._frames else None
                if frame is not None:
                    start = time.perf_counter()
                    self._update(frame)
                    self.update_seconds = time.perf_counter() - start
                self._between_updates(self.backlog > 0)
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

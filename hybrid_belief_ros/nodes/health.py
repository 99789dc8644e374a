"""Diagnostics, and the warnings that go with them."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..display.view import Status
from ..frontend.topics import INPUTS, SENSORS, Channel
from ..health.monitor import LOST
from ..report.terminal import noise_figures, printable
from .intake import Intake
from .outlets import Outlets
from .runtime import STEADY, ConfiguredNode
from .worker import Worker

_SILENCE = 5.0  # Seconds after which a quiet topic gets a warning.
_REPEAT = 10.0  # Seconds before the same warning is logged again, and for which a drop is news.


class Health:
    """Once a second, tells the log, `/diagnostics` and the panel in rviz2 what is amiss."""

    def __init__(
        self, node: ConfiguredNode, drops: Drops, intake: Intake, worker: Worker, outlets: Outlets
    ) -> None:
        self._node, self._drops = node, drops
        self._intake = intake
        self._worker = worker
        self._outlets = outlets
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._named = {each for each in intake.topics if INPUTS[each.kind].is_named(node.config)}
        self._started = time.monotonic()  # Or when playback last resumed.
        self._ros_time = self._restarts = 0
        self._counts: dict[str, int] = {}
        self._news: dict[str, tuple[float, str]] = {}
        self._logged: dict[str, float] = {}
        node.create_timer(1.0, self._report, clock=STEADY)

    def _report(self) -> None:
        now, is_waiting = time.monotonic(), self._playback_waits()
        if is_waiting:
            self._started = now
        warnings = self._silences(now) | self._recent(now) | self._clock_warning(now)
        warnings |= self._drops.standing
        if LOST in self._logged and LOST not in warnings:
            del self._logged[LOST]
            self._node.get_logger().info("the robot is no longer lost")
        for subject, words in warnings.items():
            if subject not in self._logged or (
                now - self._logged[subject] >= _REPEAT and not is_waiting
            ):
                self._logged[subject] = now
                if subject == LOST:  # Every robot that wakes in a saved map is, for a while.
                    self._node.get_logger().info(words)
                else:
                    self._node.get_logger().warning(printable(words))
        state = "waiting for playback" if is_waiting else "running"
        # Every robot that wakes in a saved map is lost for a while, so that is only a warning.
        health = self._outlets.health()
        is_spoilt = any(o["spoils_map"] and o["code"] != LOST for o in health["findings"])
        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if is_spoilt else level,
            name=self._node.get_fully_qualified_name(),
            hardware_id="none",
            message="; ".join(warnings.values()) or state,
            values=[KeyValue(key=key, value=str(value)) for key, value in self._figures().items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        shown = Status.of(health, warnings.values())
        self._worker.submit(lambda: self._outlets.show_status(shown))
        self._worker.submit(self._outlets.renew_risk)  # A silent sensor brings no update.

    def _playback_waits(self) -> bool:
        """Whether simulated time stands still: it is paused, has ended or is about to be played."""
        before = self._ros_time
        self._ros_time = self._node.get_clock().now().nanoseconds
        # Static transforms are latched, and one of them may be our own.
        has_begun = any(each.kind != "tf_static" for each in self._intake.heard)
        is_expected = self._node.config.input_reliable and not has_begun
        return self._ros_time == before and (before > 0 or is_expected)

    def _figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "pairing": self._intake.pairing,
            "frames waiting": self._worker.backlog,
            "update time (ms)": round(1000 * self._worker.update_seconds, 1),
        }
        if (belief := self._outlets.belief) is not None:
            figures["pruned mass, at most"] = belief.pruned_mass_upper
            figures["effective samples"] = round(belief.effective_samples, 1)
        health = self._outlets.health()
        figures["map can be trusted"] = health["ok"]
        figures["findings"] = ", ".join(dict.fromkeys(each["code"] for each in health["findings"]))
        figures |= {f"learned {k}": v for k, v in noise_figures(self._outlets.noise).items()}
        figures |= {f"frames without {k}": n for k, n in self._intake.assembler.missing.items()}
        return figures | {f"dropped: {cause}": n for cause, n in dict(self._drops.counts).items()}

    def check_heard(self) -> None:
        """Raises if a configured sensor has never been heard, which the estimator cannot know."""
        for each in self._named - self._intake.heard.keys():
            if each.kind in SENSORS and self._node.config.sensor_timeout:
                raise HybridBeliefError(
                    f"the sensor on {self._intake.topics[each]} has not been heard"
                )

    def _silences(self, now: float) -> dict[str, str]:
        heard, topics = self._intake.heard, self._intake.topics
        in_use = self._named | heard.keys()
        expected = [each for each in topics if each.kind in SENSORS and each in in_use]
        if all(each.kind == "bearings" for each in expected):
            expected = [each for each in topics if each.kind in ("bearings", "classifications")]
        expected.insert(
            0, Channel("tf" if self._intake.decoder.odometry_is_from_tf else "odometry")
        )
        quiet = {topics[o]: now - max(heard.get(o, 0.0), self._started) for o in expected}
        return {t: f"nothing on {t} for {s:.0f} s" for t, s in quiet.items() if s > _SILENCE}

    def _recent(self, now: float) -> dict[str, str]:
        restarts = self._intake.assembler.restarts
        for cause, count in dict(self._drops.counts).items():
            if count > self._counts.get(cause, 0):
                self._counts[cause], self._news[cause] = count, (now, self._drops.describe(cause))
        if restarts > self._restarts:
            # What was dropped before the jump was recognised would seem to be a fault of the clock.
            self._restarts = restarts
            self._news = {"restart": (now, "time jumped back; the map starts afresh")}
        return {cause: words for cause, (at, words) in self._news.items() if now - at < _REPEAT}

    def _clock_warning(self, now: float) -> dict[str, str]:
        if self._node.get_clock().now().nanoseconds or now - self._started < _SILENCE:
            return {}
        return {
            "clock": f"use_sim_time is set but ROS time is 0.000 while odometry is at "
            f"{max(self._intake.assembler.newest_odometry, 0):.3f}; "
            "publish /clock, or set use_sim_time to false"
        }

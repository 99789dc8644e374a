"""Passes cmd_vel_in on to cmd_vel only while a person within 2 m is known to be unlikely.

No answer, a refusal and an old answer all stop the robot. Objects that were never seen are not in
the map, so this is no substitute for a safety sensor.
"""

from contextlib import suppress
from typing import Any

import rclpy
from geometry_msgs.msg import Twist
from hybrid_belief_ros.srv import ProbabilityNear
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.time import Time

QUESTION = ProbabilityNear.Request(classes=["person"], radius=2.0)
ACCEPTABLE = 0.01
OLDEST = 1.0  # Seconds.


class SafetyStop(Node):
    def __init__(self) -> None:
        super().__init__("safety_stop")
        self.answer = ProbabilityNear.Response()
        self.call: Any = None
        self.client = self.create_client(ProbabilityNear, "probability_near")
        self.output = self.create_publisher(Twist, "cmd_vel", 1)
        self.create_subscription(Twist, "cmd_vel_in", self.relay, 1)
        self.create_timer(0.2, self.ask, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def is_clear(self) -> bool:
        age = (self.get_clock().now() - Time.from_msg(self.answer.stamp)).nanoseconds / 1e9
        return self.answer.success and self.answer.probability_upper <= ACCEPTABLE and age < OLDEST

    def relay(self, command: Twist) -> None:
        self.output.publish(command if self.is_clear() else Twist())

    def ask(self) -> None:
        if self.call is not None:
            self.answer = self.call.result() or self.answer
            self.client.remove_pending_request(self.call)
        self.call = self.client.call_async(QUESTION)
        if not self.is_clear():
            self.output.publish(Twist())


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(SafetyStop())

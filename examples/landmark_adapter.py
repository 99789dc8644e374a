"""Republishes a tag detector's landmark_msgs/LandmarkArray as bearings."""

from contextlib import suppress

import rclpy
from hybrid_belief_ros.msg import Bearing, BearingArray
from landmark_msgs.msg import LandmarkArray
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy

# Best effort hears any publisher. The deep queue loses nothing when this process stalls.
SENSOR = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


def convert(message: LandmarkArray) -> BearingArray:
    """The header is kept, for its stamp is when the image was taken."""
    bearings = [
        Bearing(object_id=str(each.id), bearing=float(each.bearing), range=float(each.range))
        for each in message.landmarks
    ]
    return BearingArray(header=message.header, bearings=bearings)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("landmark_adapter")
    output = node.create_publisher(BearingArray, "bearings", 100)
    node.create_subscription(
        LandmarkArray, "camera/landmarks", lambda m: output.publish(convert(m)), SENSOR
    )
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)

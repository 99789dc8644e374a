"""Keeping the traffic of demonstrations and tests off the network."""

import os


def stay_on_this_machine() -> None:
    """Keeps DDS from multicasting to the network. Call it before `rclpy.init`."""
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
        ROS_STATIC_PEERS="",
        ROS_DOMAIN_ID=str(30 + os.getpid() % 60),
    )
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"

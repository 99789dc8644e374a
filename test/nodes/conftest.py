import os

import pytest


@pytest.fixture(scope="session")
def context():
    rclpy = pytest.importorskip("rclpy", reason="no ROS; `make test` sets one up")
    pytest.importorskip(
        "hybrid_belief_ros.msg", reason="the messages are not built; `make test` builds them"
    )
    rclpy.init()
    # The DDS participant goes with the last node, and taking it down beside peers that have just
    # been killed can crash. This node keeps it from one test to the next.
    yield rclpy.create_node(f"anchor_{os.getpid()}")
    rclpy.try_shutdown()


@pytest.fixture
def robot(context, tmp_path):
    from rig import Rig

    with Rig(tmp_path) as rig:
        yield rig

"""The fields of ROS messages as plain dicts, from which the nodes and the bag writer make them."""

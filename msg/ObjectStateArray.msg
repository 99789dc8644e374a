# The objects of the ObjectBeliefArray with the same stamp, in the same order.

std_msgs/Header header
ObjectState[] objects

# The objects seen at one instant.

# The stamp is the time of capture, on the odometry's clock.
std_msgs/Header header
Bearing[] bearings

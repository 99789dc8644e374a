# The classifier's output at one instant.

# The stamp is the time of capture, on the odometry's clock.
std_msgs/Header header
# The class names, in the order of the scores.
string[] classes
Classification[] classifications

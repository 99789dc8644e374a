# Whether the robot knows where it is in a loaded map.

# The stamp is that of the newest frame used.
std_msgs/Header header
# While it is, there is no pose and no map -> odom, and probability_near refuses.
bool lost
# That the pose is right. While lost, that the first rival is.
float64 probability
# While lost, most probable first. What their probabilities leave over is for being off the map.
geometry_msgs/Pose[] rivals
float64[] rival_probabilities

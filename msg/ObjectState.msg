# What is believed about one object, beside its pose and its class.

string object_id
# The probability that it is real and still there. Its class probabilities are given that it is.
float64 existence
# The probability that it moves.
float64 moving
# In the map frame. Zero unless it probably moves.
geometry_msgs/Vector3 velocity
# The length, width and height of its box. Zero if no sensor gave one.
geometry_msgs/Vector3 size
# The direction of the box's length, in the map frame.
float64 box_yaw

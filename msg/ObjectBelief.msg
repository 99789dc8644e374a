# What is believed about one object, over all hypotheses, pruned ones included.

string object_id
# In the map frame. The yaw is the mean of the heading posterior.
# If no sensor gave a height, z and its variance are zero.
geometry_msgs/PoseWithCovariance pose
# False while the bearings have too little parallax to fix the object's depth.
bool placed
# Bounds on the probability of each of ObjectBeliefArray.classes.
float64[] probability_lower
float64[] probability_upper
# The heading posterior over equal sectors of the circle. The first starts at -pi.
float64[] heading_probabilities
# How many samples of the geometry carry weight for this object alone.
float64 effective_samples

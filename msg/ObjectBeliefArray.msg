# The map: every object seen so far.

# The stamp is that of the newest frame used.
std_msgs/Header header
# The class names, in the order of each object's probabilities.
string[] classes
ObjectBelief[] objects

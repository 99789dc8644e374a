# The map. Unless ids are known, see ObjectStateArray for whether each object is real.

# The stamp is that of the newest frame used.
std_msgs/Header header
# The class names, in the order of each object's probabilities.
string[] classes
ObjectBelief[] objects

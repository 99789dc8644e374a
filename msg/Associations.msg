# Which object each track is. It is empty while the parameter association is known.

# The stamp is that of the newest frame used.
std_msgs/Header header
# The tracks that are live, and those that are not yet settled.
Track[] tracks
# On the probability of the joint assignments that the last search left out.
float64 pruned_mass_upper
# The last 256, oldest first.
Merge[] merges

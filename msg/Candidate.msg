# An object that a track may be.

# Empty for nothing real. An id that is not on the map stands for a new object.
string object_id
# Among the assignments that were retained.
float64 probability
# Among all assignments, pruned ones included.
float64 probability_lower
float64 probability_upper

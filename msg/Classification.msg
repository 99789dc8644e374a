# The classifier's output for one object.

# The same id as in Bearing.
string object_id
# One probability for each of ClassificationArray.classes.
float64[] scores

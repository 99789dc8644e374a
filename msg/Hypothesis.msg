# One class for every object, and bounds on the probability that all of them are right.

# Class names, in the order of Belief.objects.
string[] classes
float64 probability_lower
float64 probability_upper

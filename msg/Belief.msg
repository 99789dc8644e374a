# The retained joint hypotheses, and bounds on the probability of all the others.

# The stamp is that of the newest frame used.
std_msgs/Header header
# The ids of the objects that the hypotheses range over.
string[] objects
# Most probable first. Their probabilities are not renormalised to sum to one.
Hypothesis[] hypotheses
# The probability that the truth is none of the hypotheses above.
float64 pruned_mass_lower
float64 pruned_mass_upper
# Whether lower and upper differ by rounding alone.
bool exact
# Whether the first hypothesis is proven more probable than any other, pruned ones included.
bool certified
# How many of the geometric samples carry weight. Near 1, sampling error is large.
float64 effective_samples

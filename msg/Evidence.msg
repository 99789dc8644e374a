# All that a hypothesis manager needs to choose hypotheses.

# The stamp is that of the newest frame used.
std_msgs/Header header
# Every object, and every class.
string[] objects
string[] classes
# Log-likelihoods, as a row-major array [sample, object, class].
float64[] log_psi
# Positions in the map, as a row-major array [object, (x, y)]. NaN where not yet placed.
float64[] positions
# Indices into objects: those that hypotheses range over.
uint32[] scope
# The retained hypotheses. Each is one index into classes for each entry of scope.
uint32 retained_count
uint32[] retained
# The text of the prior file. Empty for a uniform prior.
string prior
# The exponent of the Hoelder bound if that is the bound in use, and otherwise zero.
float64 holder_exponent

# Two objects have turned out to be one.

builtin_interfaces/Time stamp
# This id is never used again.
string absorbed
string into
# Whether they were so far apart that joining them corrected the path.
bool closes_loop

# A class for each of some objects.

string[] objects
# Class names, in the order of objects.
string[] classes

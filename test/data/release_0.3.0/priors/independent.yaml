# Each object's class is independent of the others'. A class that is not listed has the weight 1.
kind: independent
classes: {chair: 3, clutter: 2}
# For these ids, in place of the above.
objects:
  A: {person: 4}

# A joint table over named objects: here A and B are usually of one class.
# It has one axis for each object, in the order of the parameter `classes`.
kind: table
objects: [A, B]
weights:
  # B is chair, person, plant, clutter
  - [4, 1, 1, 1]  # A is chair
  - [1, 4, 1, 1]  # A is person
  - [1, 1, 4, 1]  # A is plant
  - [1, 1, 1, 4]  # A is clutter

# Weights on pairs of objects. A pair of classes that is not listed has the weight 1.
kind: pairwise
classes: {chair: 2}
# Between any two objects that are neighbours in the map. Order does not matter.
neighbours:
  radius: 2.5
  weights:
    person: {chair: 4, plant: 0.5}
    clutter: {clutter: 3}
# Between named objects. The outer class is the first object's.
pairs:
  - objects: [B, E]
    weights:
      chair: {chair: 5}

# The whole map is one of these scene types, and the objects seen tell which.
kind: scenes
scenes:
  office: {weight: 2, classes: {chair: 9, person: 3, plant: 1, clutter: 2}}
  greenhouse: {weight: 1, classes: {chair: 1, person: 1, plant: 20, clutter: 3}}

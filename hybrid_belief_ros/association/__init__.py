"""From the ids that a tracker gives to the objects of the map."""

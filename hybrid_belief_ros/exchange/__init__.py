"""Maps in and out: lists of objects, surveys, and the maps of other robots."""

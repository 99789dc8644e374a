"""Finding the robot in a loaded map, and following it there."""

"""Data association: which object of the map each track is, or whether it is a new one."""

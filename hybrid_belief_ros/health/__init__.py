"""Whether the map can be trusted, and if not, what to mend."""

"""The running map, and how it is saved and loaded."""

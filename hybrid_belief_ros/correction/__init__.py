"""Making a frame what a sound robot would have given, before any map takes it."""

"""Applies the calibration to each frame and removes passing faults, before any map takes it."""

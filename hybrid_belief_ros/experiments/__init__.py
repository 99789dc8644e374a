"""The paper's experiments, and a test of calibration that it does not have."""

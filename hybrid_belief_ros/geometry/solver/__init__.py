"""Fixed-lag smoothing of a factor graph. It knows variables and factors, and no objects."""

"""The geometric belief: a GTSAM graph of sensor poses and objects, and joint samples of it."""

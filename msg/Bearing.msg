# Where one object was seen, in the sensor's plane (x forward, y left).

# The tracker's id. The parameter association says how far it is trusted.
string object_id
# Radians, counter-clockwise from the sensor's x axis.
float64 bearing
# Metres. Zero if the sensor gives no range.
float64 range
# The object's heading in the sensor frame, in radians. Read only if has_yaw is set.
float64 yaw
bool has_yaw

# One span of a tracker's id, within which it followed one thing.

# The tracker's id. For sightings that had none, "#" and a number.
string track_id
# The frame id of its sensor.
string sensor
builtin_interfaces/Time start
builtin_interfaces/Time end
# Those over 1%, most probable first.
Candidate[] candidates

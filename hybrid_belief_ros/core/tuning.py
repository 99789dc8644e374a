"""The constants of tracking, data association and localisation. docs/association.md uses them.

They are probabilities, counts, fractions and standard deviations wherever they can be, so that one
set serves a desk and a street. The few in seconds and metres describe people and vehicles, and not
the sensor. Sizes that only bound the work of one function stand beside it.
"""

# The sensor and its errors.

LASTING_SHARE = 0.3
"""Of a sighting's variance: the least that a whole track shares, and so cannot average away."""
UNSEEN_EXTENT = 0.025
"""Of the usual distance: how far the point that a detector reports wanders over an object, as that
is seen from other sides. It needs no box, and it holds however precise the sensor seems."""
LEAST_SENSOR_NOISE = 0.002, 0.01
"""Floors on the learned noise: of a bearing in radians, and of a range as a fraction of it. Without
them the fit settles on the sharpest objects, and takes all the others for movers."""
LEAST_RANGE = 0.1
"""Of its own sigma. A shorter range is a detector's way of saying that it has none."""
TRACK_SIGHTINGS = 16
"""About how many factors a track adds. An error that they all share counts only once among them."""
MOST_LASTING_NOISE = 0.05
"""Of the distance. Learning adds no more to a range's noise for errors that last a whole visit, and
no more than half as much across the line of sight."""
MOST_SENSOR_NOISE = 0.2
"""Of the distance: the limit on a learned sigma, along the line of sight or across it."""
MOST_ODOMETRY_SIGMAS = 0.12, 0.12, 0.3
"""The limit on learned `odometry.sigmas`. When everything in view seems to move together by more,
it is likelier a crowd or traffic than the odometry's error."""
MOST_SHIFT_WITHOUT_RANGE = 0.05
"""The same limit on x and y, by bearing alone. The odometry is then all that gives the map its
scale, and a wrong depth looks like its error. Doubting it more slides objects onto the path."""
FAIR_ODOMETRY = 0.02, 1.2
"""The prior on each learned `odometry.sigmas`: its median, and the sigma of its logarithm."""
FAIR_SWING = 0.04
"""In metres. The prior on the yaw's sigma has a median of at most this over the usual distance, as
an error of heading swings the objects in view by that distance times the angle."""
SCALE_ERROR = 0.05
"""By how much a sound odometry and a sound range may disagree on the length of a metre."""
MOST_DRIVE_GAIN = 1.25
"""Up to this ratio their disagreement is put down to the odometry, and beyond it to the range."""
LEAST_VEER = 0.01
"""Radians in one usual distance. A detector's own bias can pass for a smaller veer."""
BOX_SLIDE = 0.1
"""Of a box's longest side: how far its centre wanders over the object as the view changes."""
LEAST_BOX_SLIDE = 0.03
"""The part of that which is taken for granted when noise is learned. With one or two boxes in view,
their sliding would otherwise be put down to the odometry."""
PARTIAL_BOX = 0.75
"""Of the longest box of a track. A shorter one shows only a part of the object."""
DOUBLE_BOX = 0.25
"""Of their size. Two boxes in one frame whose edges differ by less are of one thing."""
TILT_SIGMA_RAD = 0.015
"""The pitch and roll that a planar estimate leaves out. It is added to every elevation's noise."""
TAIL_DEGREES = 4.0
"""The degrees of freedom of Student's t, which stands for a detector's occasional wild sighting."""
CLASS_CONFUSION = 0.03
"""The share of tracks whose class says nothing about that of their object."""
SIZE_SIGMAS = 0.25, 0.8
"""Of the difference in log size: between two views of one object, and between two objects."""
HEIGHT_SPREAD = 0.15
"""Of their distance: the standard deviation of the difference in height between two objects."""
ODD_APPEARANCE = 0.1
"""The share of views in which an object's size or height is unlike its own, as when half hidden."""

# Tracking.

DETECTION_ODDS = 10.0
"""That a sighting which fits a track of the last frame is that thing and no other one there."""
SAME_ID_ODDS = 100.0
"""What the tracker's id is worth when it says that a sighting continues a live track."""
FILTER_FORGETTING = 0.05
"""Of a sighting's variance, added at each update. Errors repeat, so no filter may grow too sure."""
COAST_SECONDS, COAST_FRAMES = 3.0, 3
"""A track ends once it has gone unseen for both, or for three times as long if its sensor is
silent. One with no id also ends after that many misses for each of its sightings."""

# Motion.

WALKING_SPEED = 1.5
"""Metres a second. A thing over a metre long may be as much faster, or as fast as the robot."""
AGILITY = 0.5
"""The fraction of its usual speed by which a mover's velocity wanders in one second."""
PACING_SHARE, PACE_SPREAD = 0.3, 0.15
"""The share of movers that keep pace with the robot, as traffic does, and the fraction of their
usual speed by which they differ from it."""
MOTION_SECONDS, MOTION_SIGHTINGS = 8.0, 8
"""The test of motion takes this many sightings, spread over at most this time if it can."""
MOTION_PERSISTENCE = 0.8
"""The chance that a track goes on as it did before that time. Otherwise its class decides anew, so
no verdict outlasts the sightings that bore it out by much."""
MOVING_PRIOR, MOVING_PRIOR_IF_LISTED = 0.1, 0.9
"""That a track moves: until its class has been learned, and for a class in `objects.moving`."""
MOVING_PRIOR_LIMITS = 0.02, 0.5
"""Of a learned prior. It never exceeds even odds, so it alone never calls a track a mover."""
CLEARLY_STILL, STILL_ENOUGH = 0.03, 0.25
"""A track becomes a landmark at the first probability of moving, or at the second if it has been
watched for long. It ceases to be one at a half, which is also what decides when it ends."""
MOVER_SECONDS = 5.0
"""For how long a mover is predicted after it was last seen."""

# Existence. The three weights are a logistic fit to labelled lidar and camera detections.

ONE_SIGHTING_LOG_ODDS = -1.5
"""That something is real after one sighting, before the detector's confidence is added."""
LOG_ODDS_PER_LOG_SIGHTING = 1.4
"""Evidence grows with the logarithm of the sightings, since a detector repeats its mistakes."""
LOG_ODDS_PER_LOG_RARITY, MOST_RARITY_LOG_ODDS = 1.3, 4.0
"""Against what is seldom seen while in view, and the most that this can count."""
LOG_ODDS_PER_CONFIDENCE_SIGMA = 1.1
"""0.8 is low for a detector that mostly says 0.999, and high for one that mostly says 0.6. So each
standard deviation by which a confidence is below the usual one costs this much."""
ILLUSIONS = 0.07
"""Of the objects seen by bearing alone, on one visit or with little parallax: those that were
someone walking alongside, or rays that cross at a false depth. Measured on the random robots."""
FIRM_DEPTH_ERROR = 0.08
"""Of its distance: how well parallax must fix such an object for it to be no illusion."""
LEAST_CONFIDENCE_SIGMA = 0.4
"""In log odds. The small changes in a confidence that is nearly constant mean nothing."""
REMOVAL_PRIOR = 0.02
"""That a real object has been taken away since it was last seen."""
LEAST_MISS_RATE = 0.04
"""A floor on the learned rate of misses, so that one miss never outweighs that prior."""
SHOWS_THROUGH = 0.3
"""How often an object is detected although a nearer one seems to hide it."""
GHOST_SIGHTINGS = 2.0
"""For how many independent sightings a ghost usually lasts. One that lasts longer tends to stay."""
DROPOUT_TAIL = 2.0
"""The power by which a detector's long dropouts grow rare."""
SECTOR_LOOKS = 2.0
"""How many looks the past rate of detection from one side is worth against a run of misses."""
FIELD_EDGE = 0.05
"""Of the field of view, at each side: the margin within which an object may well be missed."""
SELDOM_SEEN = 0.15
"""Of a typical direction's sightings. A direction that has fewer is outside the field of view."""
BOXLESS_WIDTH_RAD = 0.1
"""How much of the view something that has no box is taken to hide."""
KNOWN_DIRECTION_RAD = 0.15
"""The standard deviation of an object's direction from the robot up to which a miss counts."""
WORTH_A_LANDMARK = 0.1
"""A slow sensor's lone sighting with a range is placed if it is this likely to be real."""
NEGLIGIBLE = 0.03
"""The probability of being real under which an object is forgotten."""
WORTH_KEEPING = 0.25
"""An object that is this likely to be real is kept, as the next visit may be an hour away."""
DOUBT_SECONDS = 300.0
"""For how long one that is less likely waits to be seen again."""

# Data association.

REVIEW_SECONDS, REVIEW_FRAMES = 0.5, (3, 8)
"""The time between reviews, within these numbers of frames. A detector's errors last about
as long, so sightings that are closer together count as a fraction of one."""
GATE_SIGMAS = 4.5
"""An object that is farther than this from a track is no candidate for it."""
COVARIANCE_MARGIN = 2.0
"""On the graph's covariance, which takes errors that repeat as independent."""
WILD_TRACKS, WILD_VARIANCE = 0.05, 9.0
"""The share of tracks that are far off their object as a whole, and by what factor in variance."""
OLD_ID_ODDS = 20.0
"""What an id is worth when it comes back after its track has ended. Trackers do reuse ids."""
SURE, LIKELY = 0.995, 0.9
"""The probability at which a live track joins an object, and at which one that has ended does."""
LONG_DRIFT = 0.15
"""Of the usual distance: the standard deviation of drift, or the correction of the path, beyond
which a join closes a loop and has to be as sure as a place has."""
LONG_TRAVEL = 20.0
"""In usual distances: the travel after which systematic errors make up half of `DRIFT_MARGIN`."""
VISIT_GAP = 1.0
"""In usual distances: the travel between two tracks of an object that makes them two visits."""
LISTED_DEPTH_ERROR = 0.3
"""Of its distance: how well parallax must fix an object with no range before it is published."""
MOST_CANDIDATES = 10
"""For one track. With more than this in its gate, it is left to the constellation matcher."""
MOST_OPTIONS = 5
"""How many of those, the likeliest, enter the joint search."""
MOST_UNDECIDED = 24
"""Tracks that may wait for more evidence. Beyond that, the oldest takes its likeliest answer."""
BEAM_WIDTH = 64
"""How many joint assignments the search retains."""
INDEPENDENT_UNDER = 0.3
"""The correlation of residuals under which two tracks are searched apart."""
REASSOCIATION_GROWTH = 0.25
"""The fraction by which the path grows before the joins so far are checked against it again."""
LOCAL_OBJECTS = 400
"""How many objects near the robot keep a joint covariance. This bounds the cost of an update."""
CROWD = 8
"""With more objects than this in view, the landmarks skip frames that show nothing new."""
NEW_VIEWPOINT = 0.15
"""Of the usual distance: the travel after which such a frame is used again."""
STRIDE = 4
"""At least one such frame in this many is used."""

# Localisation: closing loops, and waking in a saved map.

CONSTELLATION_SIZES = 5, 24
"""The least and the greatest number of new objects that are matched to the map together."""
LOOP_ATTEMPT_OBJECTS = 4
"""How many new landmarks it takes before a loop closure is tried again."""
UNMAPPED_SHARE = 0.2
"""Of the objects in a place where the map has looked: those that it lacks all the same."""
MAP_WARP = 0.03
"""Of the distance at which objects are usually seen: the least that two maps of a place differ."""
UNSHARED_ERROR = 1 / 3
"""Of that difference: what is left of it between close neighbours, if their centres are sharp."""
DRIFT_MARGIN = 3.0
"""On the standard deviation of a long drift, as systematic errors grow faster than noise does."""
PROPOSAL_ERROR = 0.15
"""In radians and in usual distances: how far a proposed pose may be from the one it leads to."""
PLACE_SURE = 0.999
"""The probability at which a place is taken, against every other place and against a new one."""
PROBATION_TRACKS = 48
"""How many tracks follow a loop closure before it is for good."""
NEW_PLACE_ODDS = 3.0
"""The prior odds of a new place. They are high because the question is asked again and again."""
KNOWN_ID_LOG_ODDS = 7.0
"""What the same id is worth in a match under `association: known`, where a few may be wrong."""
FOLLOWING_MARGIN = 4.0
"""On the odometry's variance in a loaded map, as each match uses nearly the same objects."""
CARRIED_OFF_ODDS = 0.01
"""The prior odds that the robot has been carried off since its last few objects came into view."""
SAME_VIEW, KNOWN_GROUND = 0.5, 1.5
"""In radians and in usual distances: the motion within which some landmarks should stay in view,
and that within which a robot that was among known ones cannot have drifted."""
MISSING_OBJECTS = 4
"""How many more landmarks must be missing than are found, for the fault to be with the robot's pose
or its sensor, and not with the map."""
SUSPECT_TRAVEL = 10.0
"""In usual distances: the travel after a break in the view until drift may explain misses."""

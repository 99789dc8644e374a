"""The constants of tracking, data association and localisation. docs/association.md uses them.

They are probabilities, counts, fractions and standard deviations wherever they can be, so that one
set serves a desk and a street. For the same reason, lengths are given in terms of the *usual
distance*, which is the typical distance from the sensor at which objects are seen. The few
constants in seconds and metres describe people and vehicles, and not the sensor. A size that only
bounds the work of one function is defined beside that function.
"""

# The sensor and its errors.

CORRELATED_NOISE_SHARE = 0.3
"""The least fraction of a sighting's variance that is taken to be common to its whole track.
Averaging over the track's sightings does not reduce that part."""
UNSEEN_EXTENT = 0.025
"""How far the point that a detector reports wanders over an object as it is seen from other sides,
as a fraction of the usual distance. It applies without a box, however precise the sensor seems."""
LEAST_SENSOR_NOISE = 0.002, 0.01
"""Floors on the learned noise: of a bearing in radians, and of a range as a fraction of the range.
Without them the fit settles on the most precisely measured objects, and takes all others to be
moving."""
LEAST_RANGE = 0.1
"""The shortest range that is believed, as a fraction of the range's own sigma. Detectors report a
range near zero when they have none."""
TRACK_SIGHTINGS = 16
"""Roughly how many factors one track adds to the graph. Their weights are reduced so that an error
common to all of them counts only once."""
MOST_LASTING_NOISE = 0.05
"""The most that learning adds to a range's sigma for errors that last a whole visit, as a fraction
of the distance. Across the line of sight the limit is half of this."""
MOST_SENSOR_NOISE = 0.2
"""The largest learned sigma along or across the line of sight, as a fraction of the distance."""
MOST_ODOMETRY_SIGMAS = 0.12, 0.12, 0.3
"""The largest learned `odometry.sigmas`, in that parameter's units. When everything in view seems
to move together by more than this, a crowd or traffic is a likelier cause than odometry error."""
MOST_SHIFT_WITHOUT_RANGE = 0.05
"""The largest learned odometry sigma in x and y when there are only bearings. The odometry is then
all that gives the map its scale, and a wrong depth looks like odometry error. Trusting the odometry
less would let objects slide onto the path."""
ODOMETRY_SIGMA_PRIOR = 0.02, 1.2
"""The log-normal prior on each learned `odometry.sigmas`: its median, and the sigma of its log."""
YAW_PRIOR_METRES = 0.04
"""In metres. The median of the prior on the odometry's yaw sigma is at most this divided by the
usual distance, because a heading error displaces the objects in view by that distance times the
angle."""
SCALE_ERROR = 0.05
"""The relative difference in scale that is normal between healthy odometry and a healthy range."""
MOST_DRIVE_GAIN = 1.25
"""A difference in scale between odometry and range is blamed on the odometry up to this ratio, and
on the range sensor beyond it."""
LEAST_VEER = 0.01
"""The smallest veer that is corrected, in radians for each usual distance driven. A detector's own
bias can mimic a smaller one."""
BOX_SLIDE = 0.1
"""How far a box's centre wanders as the viewpoint changes, as a fraction of its longest side."""
LEAST_BOX_SLIDE = 0.03
"""The wander of a box's centre that noise learning always assumes, as a fraction of its longest
side. With one or two boxes in view, their wander would otherwise be blamed on the odometry."""
PARTIAL_BOX = 0.75
"""A box shorter than this fraction of its track's longest is taken to show part of the object."""
DOUBLE_BOX = 0.25
"""Two boxes in one frame are duplicate detections of one object if their edges differ by less than
this fraction of their size."""
TILT_SIGMA_RAD = 0.015
"""The sigma of the pitch and roll that a planar estimate ignores. It adds to elevation noise."""
TAIL_DEGREES = 4.0
"""The degrees of freedom of the Student's t distribution that models a detector's outliers."""
CLASS_CONFUSION = 0.03
"""The fraction of tracks whose class scores say nothing about the class of their object."""
SIZE_SIGMAS = 0.25, 0.8
"""The standard deviations of the difference in log size: between two views of one object, and
between two different objects."""
HEIGHT_SPREAD = 0.15
"""The standard deviation of the difference in height between two different objects, as a fraction
of their distance from the sensor."""
ODD_APPEARANCE = 0.1
"""The fraction of views in which an object's size or height is an outlier, as when half hidden."""

# Tracking.

DETECTION_ODDS = 10.0
"""The prior odds that a sighting which fits a track of the last frame belongs to that track, and
not to another object in the same place."""
SAME_ID_ODDS = 100.0
"""The odds that a sighting continues a live track, when the tracker gives both the same id."""
FILTER_FORGETTING = 0.05
"""The process noise that a track's filters add at each update, as a fraction of a sighting's
variance. A detector's errors are correlated over time, so without it a filter would grow
overconfident."""
COAST_SECONDS, COAST_FRAMES = 3.0, 3
"""A track ends once it has gone unseen for both this many seconds and this many frames, or for
three times as long if its sensor is silent. A track with no id also ends once it has had
`COAST_FRAMES` misses for each of its sightings."""

# Motion.

WALKING_SPEED = 1.5
"""The usual speed of a moving object, in metres a second. An object over a metre long may be faster
in proportion to its length, or as fast as the robot."""
AGILITY = 0.5
"""The fraction of its usual speed by which a moving object's velocity wanders in one second."""
PACING_SHARE, PACE_SPREAD = 0.3, 0.15
"""The fraction of moving objects that keep pace with the robot, as traffic does, and the fraction
of their usual speed by which their velocity differs from the robot's."""
MOTION_SECONDS, MOTION_SIGHTINGS = 8.0, 8
"""The test of whether a track moves uses `MOTION_SIGHTINGS` sightings. Where it can, it takes them
from the last `MOTION_SECONDS` seconds."""
MOTION_PERSISTENCE = 0.8
"""The probability that a track keeps the state, moving or still, that it had before those seconds.
Otherwise its class prior applies again, so a verdict fades soon after the sightings that supported
it."""
MOVING_PRIOR, MOVING_PRIOR_IF_LISTED = 0.1, 0.9
"""The prior probability that a track moves: for a class whose own prior has not been learned yet,
and for a class that is listed in `objects.moving`."""
MOVING_PRIOR_LIMITS = 0.02, 0.5
"""The limits on a class's learned prior probability of moving. It never exceeds one half, so the
prior alone never declares that a track moves."""
CLEARLY_STILL, STILL_ENOUGH = 0.03, 0.25
"""A track becomes a landmark once its probability of moving is below `CLEARLY_STILL`, or below
`STILL_ENOUGH` if it has been watched for long. It stops being a landmark above one half. When a
track ends, one half is also the threshold that decides whether it was still."""
MOVER_SECONDS = 5.0
"""For how many seconds a moving object's position is predicted after it was last seen."""

# Existence. The three weights are a logistic fit to labelled lidar and camera detections.

ONE_SIGHTING_LOG_ODDS = -1.5
"""The log odds that an object is real after one sighting, before the detector's confidence is
added."""
LOG_ODDS_PER_LOG_SIGHTING = 1.4
"""The log odds of being real grow by this times the logarithm of the number of sightings. The
growth is not linear, because a detector repeats its mistakes."""
LOG_ODDS_PER_LOG_RARITY, MOST_RARITY_LOG_ODDS = 1.3, 4.0
"""The penalty on the log odds of an object that is seldom detected while in view: its weight on the
logarithm of that rarity, and the largest penalty."""
LOG_ODDS_PER_CONFIDENCE_SIGMA = 1.1
"""The penalty on the log odds for each standard deviation by which a confidence is below the
detector's usual one. It is relative because 0.8 is low for a detector that mostly says 0.999, and
high for one that mostly says 0.6."""
FALSE_TRIANGULATION_RATE = 0.07
"""The fraction of false objects among those seen by bearing alone, on one visit or with little
parallax. They come from someone walking alongside, or from rays that cross at a false depth. It was
measured on the random robots of `sim/robots.py`."""
FIRM_DEPTH_ERROR = 0.08
"""The depth error, as a fraction of the distance, below which parallax is good enough for
`FALSE_TRIANGULATION_RATE` not to apply."""
LEAST_CONFIDENCE_SIGMA = 0.4
"""A floor on the standard deviation of a detector's confidence, in log odds. Without it, small
changes in a nearly constant confidence would seem significant."""
REMOVAL_PRIOR = 0.02
"""The prior probability that a real object has been taken away since it was last seen."""
LEAST_MISS_RATE = 0.04
"""A floor on the learned probability of a miss, so that one miss never outweighs
`REMOVAL_PRIOR`."""
OCCLUDED_DETECTION_RATE = 0.3
"""The probability that an object is detected although a nearer one seems to occlude it."""
GHOST_SIGHTINGS = 2.0
"""For how many independent sightings a false detection usually lasts. One that has lasted longer
tends to persist."""
DROPOUT_TAIL = 2.0
"""The exponent of the power law by which a detector's long runs of misses become rare."""
SECTOR_LOOKS = 2.0
"""The weight, as a number of observations, of the past detection rate from one side of an object,
when it is set against a run of misses."""
FIELD_EDGE = 0.05
"""The margin at each edge of the field of view in which an object may well be missed, as a fraction
of the field of view."""
SELDOM_SEEN = 0.15
"""When the field of view is learned, a direction is outside it if it has less than this fraction of
the sightings of a typical direction."""
BOXLESS_WIDTH_RAD = 0.1
"""The angular width that an object with no box is taken to occlude."""
KNOWN_DIRECTION_RAD = 0.15
"""A miss counts against an object only if its direction from the robot has a standard deviation
below this."""
WORTH_A_LANDMARK = 0.1
"""With a slow sensor, a single sighting that has a range becomes a landmark if its probability of
being real is above this."""
NEGLIGIBLE = 0.03
"""An object whose probability of being real falls below this is deleted."""
WORTH_KEEPING = 0.25
"""An object whose probability of being real is above this is kept however long it goes unseen,
because the next visit may be an hour away."""
DOUBT_SECONDS = 300.0
"""For how many seconds an object below `WORTH_KEEPING` is kept without being seen again."""

# Data association.

REVIEW_SECONDS, REVIEW_FRAMES = 0.5, (3, 8)
"""The time between reviews of the open tracks' associations, and the least and most frames between
them. A detector's errors stay correlated for about as long, so sightings that are closer together
each count as a fraction of an independent one."""
GATE_SIGMAS = 4.5
"""The gate, in standard deviations. An object farther than this from a track is no candidate."""
COVARIANCE_MARGIN = 2.0
"""The factor by which the graph's covariance is inflated for association. The graph treats
correlated errors as independent, and so is overconfident."""
OUTLIER_TRACKS, OUTLIER_VARIANCE = 0.05, 9.0
"""The fraction of tracks that are outliers as a whole, and the factor on their variance."""
OLD_ID_ODDS = 20.0
"""The odds in favour of the same object when an id comes back after its track has ended. They are
modest because trackers reuse ids."""
SURE, LIKELY = 0.995, 0.9
"""The probability at which a track is associated with an object: `SURE` while the track is live,
and `LIKELY` once it has ended."""
LONG_DRIFT = 0.15
"""An association counts as a loop closure if the standard deviation of the drift, or the correction
to the path, exceeds this fraction of the usual distance. It must then reach `PLACE_SURE`."""
LONG_TRAVEL = 20.0
"""The travel, in usual distances, at which half of the inflation by `DRIFT_MARGIN` applies."""
VISIT_GAP = 1.0
"""The travel, in usual distances, between two tracks of an object that makes them two visits."""
LISTED_DEPTH_ERROR = 0.3
"""An object with no range is published once parallax has brought its depth error below this
fraction of its distance."""
MOST_CANDIDATES = 10
"""The most candidate objects for one track. A track with more than this in its gate is left to the
constellation matcher."""
MOST_OPTIONS = 5
"""How many of a track's candidates, the likeliest, enter the search for a joint assignment."""
MOST_UNDECIDED = 24
"""How many tracks may wait for more evidence. Beyond that, the oldest takes its best candidate."""
BEAM_WIDTH = 64
"""How many joint assignments the beam search retains."""
INDEPENDENT_UNDER = 0.3
"""Two tracks whose residuals have a correlation below this are associated independently."""
REASSOCIATION_GROWTH = 0.25
"""The fraction by which the path must grow before past associations are checked against it
again."""
LOCAL_OBJECTS = 400
"""How many objects near the robot keep a joint covariance. This bounds the cost of an update."""
CROWD = 8
"""With more objects than this in view, a frame from an unchanged viewpoint adds no factors."""
NEW_VIEWPOINT = 0.15
"""The travel, as a fraction of the usual distance, after which a crowded frame adds factors
again."""
STRIDE = 4
"""At least one crowded frame in this many adds factors, even if the robot has not moved."""

# Localisation: loop closure, and relocalisation in a saved map.

CONSTELLATION_SIZES = 5, 24
"""The least and the greatest number of new objects that are matched to the map together."""
LOOP_ATTEMPT_OBJECTS = 4
"""How many new landmarks it takes before a loop closure is tried again."""
UNMAPPED_SHARE = 0.2
"""The fraction of the objects in an area already mapped that the map is expected to lack."""
MAP_WARP = 0.03
"""The least distortion assumed between two maps of one place, as a fraction of the usual
distance."""
UNSHARED_ERROR = 1 / 3
"""The fraction of the distortion between two maps that remains between close neighbours, if the
objects' centres are well defined."""
DRIFT_MARGIN = 3.0
"""The factor by which the standard deviation of a long drift is inflated, because systematic errors
grow faster than random noise does."""
PROPOSAL_ERROR = 0.15
"""How far a proposed pose may be from the pose that it is refined to: in radians for the heading,
and in usual distances for the position."""
PLACE_SURE = 0.999
"""The probability that a place match needs to be accepted, against every other place in the map and
against the robot being somewhere new."""
PROBATION_TRACKS = 48
"""How many tracks must follow a loop closure before it can no longer be undone."""
NEW_PLACE_ODDS = 3.0
"""The prior odds that the robot is somewhere new. They are high because matching is tried again and
again, and each attempt is a chance of a false match."""
KNOWN_ID_LOG_ODDS = 7.0
"""The log odds that equal ids add to a match under `association: known`. They are finite because a
few ids may be wrong."""
FOLLOWING_MARGIN = 4.0
"""The factor on the odometry's variance while localising in a loaded map. Successive matches use
nearly the same objects, so their errors are not independent."""
KIDNAP_ODDS = 0.01
"""The prior odds that the robot has been kidnapped since its last few objects came into view."""
SAME_VIEW, KNOWN_GROUND = 0.5, 1.5
"""Two amounts of motion, in radians and in usual distances. Within `SAME_VIEW`, some landmarks
should stay in view. Within `KNOWN_GROUND`, a robot that was among known landmarks cannot have
drifted far."""
MISSING_OBJECTS = 4
"""By how many the missing landmarks must outnumber those found for the robot's pose or its sensor
to be blamed, and not a change in the map."""
SUSPECT_TRAVEL = 10.0
"""For this much travel after a break in the view, in usual distances, missing landmarks suggest
that the robot is lost. After it, drift may explain them."""

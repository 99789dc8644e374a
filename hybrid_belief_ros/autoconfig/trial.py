"""What only a run of the estimator can tell: whether ids persist, the noise, and what is amiss."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from ..core.errors import HybridBeliefError
from ..frontend.assembler import Assembler
from ..frontend.mounting import AXES
from ..health.wording import CALIBRATION_CODES
from ..recordings.recording import assemble, open_recording
from ..recordings.topic_summary import ONE_CLASS
from ..slam import Slam
from .calibration import calibrate
from .draft import Draft
from .sample import Progress

_FRAMES = 3000  # The most frames that a trial reads.
_MOST_REPEATS = 2
# The estimator stops at this many objects. More would slow it, and tell little more of the noise.
_ENOUGH_OBJECTS = 150
_FORGET_SECONDS = 5.0  # Seconds unseen, by which a usual tracker has forgotten an id.
_LONG_LIVED_SHARE = 0.75  # An id is long-lived if it is in use for this fraction of the run.
# For `association: known`: the least fraction of ids that must last or come back, and the least
# `Trial.id_purity`.
_MIN_PERSISTING, _MIN_ID_PURITY = 0.5, 0.95
# The fraction of sightings that may miss their object if ids are to pass as known. One walker among
# twenty objects gives more.
_FEW_MISSES = 0.02
# The least `hypotheses.scope` in metres, and the number of objects above which a scope is set.
_SCOPE, _MANY_OBJECTS = 5.0, 20
_NOISE = "odometry.sigmas", "bearing.sigma", "range.sigma"
_PEOPLE = {"person", "people", "pedestrian", "human", "cyclist", "rider"}


class Trial:
    """A run of the estimator on a recording's first frames, to learn about its ids and noise.

    Ids are taken as hints only, unless `as_known` is set, and the noise is learned. The estimator
    stops once it has mapped enough. The remaining frames are still read, because whether ids come
    back can be seen without it.
    """

    def __init__(
        self, path: Path, draft: Draft, progress: Progress, as_known: bool = False
    ) -> None:
        config = replace(draft.config(), noise_learn=True, hypotheses_scope=_SCOPE, mode="mapping")
        if as_known or config.association == "known":
            config = replace(config, association="known" if as_known else "tracks")
        self.slam = slam = Slam(config)
        recording = open_recording(path, config, slam.drops)
        assembler = Assembler(config, slam.drops, patient=True)
        self.ids, self.returned = Counter[str](), set[str]()
        first_seen, last_seen = dict[str, float](), dict[str, float]()
        estimated = 0.0
        frames, is_estimating = islice(assemble(recording.messages(), assembler), _FRAMES), True
        for frame in progress(frames, _FRAMES, "frames"):
            if is_estimating:
                slam.update(frame)
                is_estimating = int((~slam._map.hidden).sum()) < _ENOUGH_OBJECTS
                estimated = frame.stamp
            elif 2 * self.ids[""] > self.ids.total():
                break
            for name in (each.object_id for each in frame.bearings):
                self.ids[name] += 1
                if frame.stamp - last_seen.get(name, frame.stamp) > _FORGET_SECONDS:
                    self.returned.add(name)
                last_seen[name] = frame.stamp
                first_seen.setdefault(name, frame.stamp)
        end = max(last_seen.values(), default=0.0)
        span = end - min(first_seen.values(), default=0.0)
        self.lasting = {
            n for n in last_seen if last_seen[n] - first_seen[n] >= _LONG_LIVED_SHARE * span
        }
        self.gone = {n for n in last_seen if last_seen[n] < min(end, estimated) - _FORGET_SECONDS}
        self.estimated = sum(stamp <= estimated for stamp in first_seen.values())
        """How many of the ids the estimator has had."""
        if as_known:
            slam.settle()
        # An error that is merely being corrected gets a parameter, and so is settled.
        findings = slam.health()["findings"]
        unsettled = (o for o in findings if o["spoils_map"] or o["code"] not in CALIBRATION_CODES)
        self.notes = [*assembler.warnings(), *(each["message"] for each in unsettled)]

    def id_purity(self) -> float:
        """The fraction of tracked time that agrees with a one-to-one match of ids to objects."""
        spans = Counter[tuple[str, str]]()
        for each in self.slam.associations(everything=True).tracks:
            if each.candidates and each.candidates[0].object_id:
                spans[each.track_id, each.candidates[0].object_id] += 1 + int(each.end - each.start)
        ids, objects, agreeing = set[str](), set[str](), 0
        for (name, owner), span in spans.most_common():
            if name not in ids and owner not in objects:
                ids.add(name)
                objects.add(owner)
                agreeing += span
        return agreeing / max(spans.total(), 1)

    def median_first_range(self) -> float:
        """The median distance at which a track of a real object began. 0 if there is none."""
        places = {o.object_id: o.pose[:2] for o in self.slam.objects() if o.existence > 0.5}
        stamps, xs, ys, _ = self.slam.trajectory(quick=True).T
        distances = [
            math.dist(place, [np.interp(track.start, stamps, each) for each in (xs, ys)])
            for track in self.slam.associations(everything=True).tracks
            if track.candidates and (place := places.get(track.candidates[0].object_id)) is not None
        ]
        return float(np.median(distances)) if distances else 0.0

    def strays(self) -> set[str]:
        """The ids that have ended and left no still object: false detections and passers-by."""
        still = {o.object_id for o in self.slam.objects() if o.moving < 0.5 < o.existence}
        tracks = self.slam.associations(everything=True).tracks
        kept = {t.track_id for t in tracks if t.candidates and t.candidates[0].object_id in still}
        return self.gone - kept


def run_trials(path: Path, draft: Draft, progress: Progress) -> None:
    """Runs trials on a recording, and writes the parameters that they find into the draft."""
    trial = Trial(path, draft, progress)
    skyward = [s.removeprefix(AXES) for s in trial.slam.drops.standing if s.startswith(AXES)]
    if skyward and not draft.is_given("sensor.axes"):
        values = {f"sensors.{frame}.sensor.axes": "body" for frame in skyward}
        draft.set("In optical axes the camera would look straight up, so its x is forward.", values)
        trial = Trial(path, draft, progress)
    for _ in range(_MOST_REPEATS):
        # Large systematic errors spoil a trial's learned noise and its associations, so it is run
        # again with them corrected.
        if not calibrate(trial.slam, draft):
            break
        trial = Trial(path, draft, progress)
    if not trial.ids or not len(trial.slam.trajectory(quick=True)):
        raise HybridBeliefError("; ".join([f"{path}: no usable sighting", *trial.notes]))
    if not trial.slam.classes:
        draft.doubts.append("no classes are named, so the map will have positions alone")
    elif len(trial.slam.classes) == 1:
        draft.doubts.append(ONE_CLASS)
    _association(trial, draft, lambda: Trial(path, draft, progress, as_known=True).slam)
    _movers(trial, draft)
    _noise(trial, draft)
    reach = trial.median_first_range()
    if len(trial.slam.objects()) > _MANY_OBJECTS:
        reason = "A joint hypothesis over a whole map is improbable, so keep to what is near."
        # On a street, a room's scope would seldom hold an object.
        draft.set(reason, {"hypotheses.scope": max(_SCOPE, float(reach // 3))})
    if reach:
        reason = "What rviz2 shows: about as far as objects are first seen."
        draft.set(reason, {"view.radius": float(f"{reach:.2g}")})
    draft.doubts += trial.notes


def _association(trial: Trial, draft: Draft, as_known: Callable[[], Slam]) -> None:
    if draft.config().association == "none" and not draft.is_given("association"):
        return  # The messages alone have shown that.
    count, returned = len(trial.ids), len(trial.returned)
    persisting = len(trial.returned | trial.lasting)
    is_still = all(each.moving < 0.5 for each in trial.slam.objects())
    is_pure = is_still and trial.id_purity() >= _MIN_ID_PURITY
    strays = trial.strays()
    comes_back = returned >= _MIN_PERSISTING * count and not trial.ids[""]
    if not is_pure and comes_back and "range.sigma" not in trial.slam.noise():
        # By bearing alone it may be association that has failed, so the ids get their own trial.
        # They pass if few sightings then miss, or far fewer than went unexplained without them.
        without = trial.slam._monitor.measures
        most = max(_FEW_MISSES, (1 - without.mapped * (1 - without.misses)) / 2)
        is_pure = as_known()._monitor.measures.misses < most
        strays -= trial.returned
    if 2 * trial.ids[""] > trial.ids.total():
        choice, reason = "none", "The detections have no ids."
    elif not is_pure:
        choice = "tracks"
        reason = "An id is not always one still object, so it is only a hint."
    elif persisting < _MIN_PERSISTING * count:
        choice = "tracks"
        reason = "Most ids end once their object is out of view."
    elif len(strays) > max((1 - _MIN_ID_PURITY) * trial.estimated, 1):
        choice = "tracks"
        reason = f"{len(strays)} of {trial.estimated} ids are of ghosts or passers-by"
        reason += ", which `known` would map."
    else:
        choice = "known"
        reason = f"Ids persist: {persisting} of {count} lasted or came back."
        if returned < _MIN_PERSISTING * count and not draft.is_given("association"):
            draft.doubts.append(
                f"whether an object keeps its id while out of view, for only {returned} of "
                f"{count} left and came back. If it gets a new one, set association to tracks"
            )
    draft.set(reason, {"association": choice})


def _movers(trial: Trial, draft: Draft) -> None:
    """Lists the classes of people in `objects.moving`.

    Under known ids a listed class is never used as a landmark, so there it is left to the user.
    """
    people = [name for name in trial.slam.classes if name.lower() in _PEOPLE]
    if people and draft.config().association != "known":
        reason = "People seldom stand for long, so each is a landmark only once it clearly does."
        draft.set(reason, {"objects.moving": people})


def _noise(trial: Trial, draft: Draft) -> None:
    given = trial.slam.config.to_parameters()
    learned = trial.slam.noise()
    rounded = np.vectorize(lambda value: float(f"{value:.2g}"))
    values = {n: rounded(v).tolist() for n, v in learned.items() if n in _NOISE}
    if values := {name: value for name, value in values.items() if value != given[name]}:
        reason = "The noise that was learned. Each run starts from it, and goes on learning."
    else:
        reason = "The noise is learned as the robot goes."
        draft.doubts.append("the noise, for too few objects were followed while the robot moved")
    draft.set(reason, {"noise.learn": True} | values)

"""Acting on the test of motion: which objects are landmarks, and where the movers have gone."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, logit

from ..core import se2, tuning
from ..core.arrays import Floats
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.snapshot import Displacement
from ..tracking.motion import MotionPrior, log_motion_odds
from ..tracking.tracker import LiveTrack
from .edits import Admit, Edit, HoldOut
from .labels import Labels
from .records import MapObject
from .track_manager import TrackManager


def is_worth_a_landmark(each: MapObject, is_sparse: bool = False) -> bool:
    """Whether an object whose track has ended should enter the graph.

    Most lone sightings are false detections, so one enters only if it is probably real. The bar is
    lower if `is_sparse`, which means a slow sensor with a range. That may well see a real object
    only once in passing, and the sighting can be placed with no pull on the path, for later ones to
    join.
    """
    least = tuning.WORTH_A_LANDMARK if is_sparse else 0.5
    return each.existence.sightings > 1 or each.existence.was_real > least


class Movers:
    """Decides which objects are landmarks of the graph, and which are held out as moving.

    A new object is held out until it has been seen to stand still. Either decision is reversed as
    soon as the test of motion says otherwise, unless the object has been found in its place on
    several visits. Then what moves is tracked as a new object.
    """

    def __init__(
        self, config: Config, graph: Graph, labels: Labels, track_manager: TrackManager
    ) -> None:
        self._config, self._graph, self._labels, self._track_manager = (
            config,
            graph,
            labels,
            track_manager,
        )
        self.prior = MotionPrior(config.objects_moving)
        self._log_odds: dict[LiveTrack, float] = {}

    def give_prior(self, track: LiveTrack, classes: Sequence[str]) -> None:
        """Sets a new track's probability of moving from its class."""
        track.moving = self.prior.of(track.scores, classes)
        owner = self._labels.owner_of(track.source)
        if owner:
            owner.moving, owner.moves = track.moving, track.moving > 0.5

    def review(self, classes: Sequence[str]) -> Iterator[Edit]:
        """Tests the tracks that have new sightings, and learns from those that have ended."""
        track_manager = self._track_manager
        if tested := track_manager.take_sighted():
            usual = max(each.usual_distance for each in track_manager.fields.values())
            log_odds = log_motion_odds([o.history for o in tested], usual, self._config.range_max)
            self._log_odds.update(zip(tested, log_odds.tolist(), strict=True))
        ended = track_manager.take_ended()
        for track in dict.fromkeys([*tested, *ended]):
            evidence = self._log_odds.get(track, 0.0)
            prior = track.history.prior(self.prior.of(track.scores, classes))
            track.moving = float(expit(logit(prior) + evidence))
            if owner := self._labels.owner_of(track.source):
                yield from self._act(track, owner, track in ended)
        for track in ended:
            evidence = self._log_odds.pop(track, 0.0)
            owner = self._labels.owner_of(track.source)
            if owner and self._config.noise_learn and track.is_ranged and not owner.moves:
                track_manager.centre_error.add(owner.name, track)
            if classes:
                self.prior.add(classes[int(track.scores.argmax())], evidence)

    def forecast(self, each: MapObject, time: float) -> tuple[Displacement | None, Floats]:
        """A mover's displacement since it was last seen, and its velocity, in the map's axes."""
        if not each.moves or each.velocity is None:
            return None, np.zeros(2)
        seconds = max(time - each.seen, 0.0)
        velocity = se2.rotation(self._graph.map_T_odom()[2]) @ each.velocity.mean
        wander = (tuning.AGILITY * each.velocity.usual_speed) ** 2 * seconds**3 / 3
        variance = each.velocity.variance * seconds**2 + wander
        return Displacement(velocity * seconds, variance * np.eye(2)), velocity

    def _act(self, track: LiveTrack, owner: MapObject, has_ended: bool) -> Iterator[Edit]:
        is_held_out = self._graph.is_held_out(owner.name)
        if owner.visits > 1:
            # It has been found in its place before. What is leaving is followed as a new thing,
            # and if that was the object itself, its place will be found empty.
            if track.moving > tuning.LIKELY:
                self._track_manager.restart(track)
            return
        owner.moving = track.moving
        if track.moving > 0.5:
            owner.moves, owner.candidates, owner.description = True, {}, None
            self._labels.open[owner.name] = None
            self._track_manager.note_velocity(track)
            if not is_held_out:
                yield HoldOut(owner.name)
            return
        # Bearings alone seldom show that something is still, however long it is watched.
        patience = tuning.MOTION_SECONDS / 2 if track.is_ranged else tuning.REVIEW_SECONDS
        enough = tuning.STILL_ENOUGH if track.history.seconds >= patience else tuning.CLEARLY_STILL
        is_still = has_ended or track.moving < enough
        is_ripe = track.hits >= tuning.REVIEW_FRAMES[0]
        if has_ended:
            period = self._track_manager.tracker(self._labels.tracks[track.source].sensor).period
            is_ripe = is_worth_a_landmark(owner, track.is_ranged and period > tuning.REVIEW_SECONDS)
        if is_held_out and is_still and is_ripe:
            since = self._labels.tracks[track.source].end - track.history.seconds
            yield Admit(owner.name, since if owner.moves else -np.inf)
            owner.moves, owner.description = False, None
            self._labels.open[owner.name] = None
